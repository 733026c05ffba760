import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
from rasterio import Affine
from support import UTM, evaluate, hills, make_spec, read_terrain, write_raster

from jaxdpcc import InputError
from jaxdpcc.config.reading import load_config
from jaxdpcc.core.messages import unwatched
from jaxdpcc.sensors.deployment import limits, mix
from jaxdpcc.tasks.task import load_task

HEIGHTS = hills().round(2)
FOOT = 1200 / 3937


@pytest.fixture
def unfilled(monkeypatch):
    monkeypatch.setattr("jaxdpcc.terrain.io.holes.MOST_FILLED", 0)


@pytest.mark.parametrize(
    ("name", "keys", "shape", "cell", "heights", "holes", "note"),
    [
        ("butte-utm.tif", {}, (270, 245), 30.9, (1527, 2301), 0, ""),
        ("palouse-2m.tif", {}, (222, 194), 2, (786, 818), None, ""),
        ("mackay-holes.tif", {}, (92, 74), 300, (1733, 3603), 0, "10 cells in small holes"),
        ("mackay-zerofill.tif", {}, (230, 185), 120, (1733, 3639), 230, "230 cells"),
        ("mackay-zerofill.tif", {"nodata": 0}, (230, 185), 120, (1733, 3639), 230, ""),
        ("rmnp-degrees.tif", {}, (187, 152), 234, (2281, 4261), None, ""),
        ("delta-plain.tif", {}, (341, 391), 100, (100, 153), None, "terrain.height_unit"),
        ("delta-plain.tif", {"height_unit": "ft"}, (341, 391), 100, (30.5, 46.6), None, ""),
        ("bijou-gully-3m.asc", {}, (89, 43), 3, (1681, 1725), None, "terrain.crs"),
        ("volcano.csv", {"cell_size_m": 10}, (87, 61), 10, (94, 195), 0, ""),
    ],
)
def test_real_files(shared, name, keys, shape, cell, heights, holes, note):
    terrain, notes = read_terrain(shared / "terrains" / name, **keys)
    assert terrain.heights.shape == shape
    assert terrain.cell_m == pytest.approx((cell, cell), rel=0.01)
    assert (np.nanmin(terrain.heights), np.nanmax(terrain.heights)) == pytest.approx(heights, abs=1)
    assert holes in (None, (~terrain.valid).sum())
    assert note in notes
    assert "Warning" not in notes
    settings = {f"terrain.{key}": value for key, value in keys.items()}
    site = load_task(
        load_config(None, {"terrain.path": str(shared / "terrains" / name)} | settings), unwatched
    ).scenario.spec
    assert site.targets.shape == shape
    assert 25 <= len(site.sensors) <= 100


def test_the_real_srtm_tile_is_read_whole_or_cropped(shared):
    path = shared / "terrains/N43E007.hgt.zip"
    terrain, notes = read_terrain(path)
    assert "Warning" not in notes
    assert terrain.heights.shape == (1201, 1201)
    assert terrain.bounds == pytest.approx((7, 43, 8, 44), abs=0.01)
    assert np.nanmin(terrain.heights) > -12
    assert read_terrain(path, area=(7.2, 43.7, 7.3, 43.8))[0].cell_m == pytest.approx(
        (67.1, 92.6), abs=0.1
    )


def test_one_hill_in_metres_degrees_and_feet_gives_one_coverage(tmp_path):
    degrees = Affine(30 / 78_846.8, 0, 7, 0, -30 / 111_131.7, 45.002)
    mercator = Affine(30 * 1.41184, 0, 0, 0, -30 * 1.4166, 5_621_700)
    feet = Affine(30 / FOOT, 0, 6e6, 0, -30 / FOOT, 2e6)
    files = [
        write_raster(tmp_path / "m.tif", HEIGHTS),
        write_raster(tmp_path / "degrees.tif", HEIGHTS, degrees, "EPSG:4326"),
        write_raster(tmp_path / "mercator.tif", HEIGHTS, mercator, "EPSG:3857"),
        write_raster(tmp_path / "feet.tif", HEIGHTS / FOOT, feet, "EPSG:2227"),
        write_raster(tmp_path / "mixed.tif", HEIGHTS, feet, "EPSG:2227+5703"),
        write_raster(tmp_path / "unit.tif", HEIGHTS / 0.3048, units="ft"),
        write_raster(
            tmp_path / "scaled.tif",
            np.round((HEIGHTS - 800) * 100).astype("int16"),
            scales=0.01,
            offsets=800,
        ),
    ]
    coverage = []
    for path in files:
        terrain = read_terrain(path)[0]
        assert terrain.cell_m == pytest.approx((30, 30), rel=1e-3)
        np.testing.assert_allclose(terrain.heights, HEIGHTS, atol=1e-6)
        coverage.append(
            evaluate(make_spec(terrain.heights, [120], 60, 5, cell=terrain.cell_m), [8, 7, 45, 0])[
                0, 0
            ]
        )
    assert coverage[0] < 0.95
    assert np.ptp(coverage) < 0.005


def test_every_format_puts_the_north_at_the_top(tmp_path):
    heights = HEIGHTS.copy()
    heights[3] += 100
    row, column = np.indices(heights.shape).reshape(2, -1)
    points = np.random.default_rng(0).permutation(
        np.c_[(*(UTM @ (column + 0.5, row + 0.5)), heights.ravel())]
    )
    np.savetxt(tmp_path / "a.xyz", points)
    np.savetxt(
        tmp_path / "points.csv",
        points[:, [2, 1, 0]],
        "%.2f",
        ",",
        header="Elevation,Y,X",
        comments="",
    )
    write_raster(tmp_path / "north.tif", heights)
    write_raster(tmp_path / "south.tif", heights[::-1], UTM @ Affine(1, 0, 0, 0, -1, 14))
    rasterio.shutil.copy(tmp_path / "north.tif", tmp_path / "a.asc", driver="AAIGrid")
    for name in ("a.xyz", "points.csv", "north.tif", "south.tif", "a.asc"):
        terrain = read_terrain(tmp_path / name)[0]
        np.testing.assert_allclose(terrain.heights, heights)
        assert terrain.bounds == pytest.approx((500_000, 4_799_580, 500_510, 4_800_000), abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "5.5,7,9,4\n1,NA,3,8\n2,6,1,1\n",
        "V1;V2;V3;V4\r\n5,5;7;9;4\r\n1;;3;8\r\n2;6;1;1\r\n",
        ",0,1,2,3\n0,5.5,7,9,4\n1,1,,3,8\n2,2,6,1,1\n",
        '"","V1","V2","V3","V4"\n"1",5.5,7,9,4\n"2",1,NA,3,8\n"3",2,6,1,1\n',
        "Survey of May\n\n 5.5  7 9 4\n 1 nan 3 8\n 2 6 1 1\n",
    ],
)
@pytest.mark.usefixtures("unfilled")
def test_csv_matrices(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    terrain = read_terrain(tmp_path / "a.csv", cell_size_m=[2, 3])[0]
    np.testing.assert_array_equal(
        terrain.heights, [[5.5, 7, 9, 4], [1, np.nan, 3, 8], [2, 6, 1, 1]]
    )
    assert terrain.bounds == (0, 0, 8, 9)


@pytest.mark.usefixtures("unfilled")
def test_rows_without_data_keep_their_place(tmp_path):
    (tmp_path / "a.csv").write_text("NA,NA,NA,NA\n5,2,7,4\n,,,\n3,9,1,8\n")
    terrain, notes = read_terrain(tmp_path / "a.csv", cell_size_m=1)
    assert terrain.valid.sum(axis=1).tolist() == [0, 4, 0, 4]
    assert "Line 3" in notes


def test_a_numeric_header_is_dropped_but_a_ramp_is_kept(tmp_path):
    for rows, height in ((["0,1,2,3", *["100,101,99,98"] * 3], 3), (["0,1,2,3"] * 4, 4)):
        (tmp_path / "a.csv").write_text("\n".join(rows))
        assert read_terrain(tmp_path / "a.csv", cell_size_m=1)[0].heights.shape == (height, 4)


@pytest.mark.usefixtures("unfilled")
def test_srtm_zipped_and_dted(tmp_path):
    tile = np.add.outer(np.arange(1201), np.zeros(1201)).astype(">i2")
    tile[600, 600] = -32768
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("tiles/N43E007.hgt", tile.tobytes())
    terrain = read_terrain(tmp_path / "download.zip", area=(7.499, 43.499, 7.501, 43.501))[0]
    np.testing.assert_array_equal(terrain.heights[:, 1], [599, np.nan, 601])
    place = Affine(1 / 120, 0, 7 - 1 / 240, 0, -1 / 120, 44 + 1 / 240)
    write_raster(tmp_path / "a.tif", tile[:121, :121].astype("int16"), place, "EPSG:4326")
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.dt0", driver="DTED")
    terrain = read_terrain(tmp_path / "a.dt0")[0]
    assert terrain.heights[7, 0] == 7
    assert terrain.cell_m == pytest.approx((674, 926), abs=1)


@pytest.mark.parametrize(
    ("fill", "tag"),
    [(np.nan, -9999), (-3.4028235e38, -3.402823e38), (-9999, -9999), (np.inf, None)],
)
@pytest.mark.usefixtures("unfilled")
def test_holes_under_any_tag(tmp_path, fill, tag):
    heights = HEIGHTS.astype("float32")
    heights[2, 3] = fill
    terrain = read_terrain(write_raster(tmp_path / "a.tif", heights, nodata=tag))[0]
    assert np.argwhere(~terrain.valid).tolist() == [[2, 3]]


def test_an_untagged_fill_is_a_hole_and_sea_level_is_not(tmp_path):
    np.save(tmp_path / "a.npy", np.where(HEIGHTS < 890, 0, HEIGHTS))
    assert np.nanmin(read_terrain(tmp_path / "a.npy", cell_size_m=5)[0].heights) >= 890
    assert read_terrain(tmp_path / "a.npy", cell_size_m=5, nodata=-1)[0].heights.min() == 0
    np.save(tmp_path / "a.npy", np.maximum(HEIGHTS - 890, 0))
    assert read_terrain(tmp_path / "a.npy", cell_size_m=5)[0].heights.min() == 0


def test_a_coarser_resolution_leaves_the_heights_and_empty_margins_go(tmp_path):
    terrain = read_terrain(write_raster(tmp_path / "a.tif", HEIGHTS), resolution_m=60)[0]
    np.testing.assert_array_equal(terrain.heights, HEIGHTS)
    mostly_empty = np.pad(HEIGHTS, 400, constant_values=np.nan)
    terrain = read_terrain(write_raster(tmp_path / "b.tif", mostly_empty))[0]
    np.testing.assert_array_equal(terrain.heights, HEIGHTS)
    assert terrain.west == 512_000


def test_refusals_name_the_remedy(tmp_path):
    np.savetxt(
        tmp_path / "scattered.xyz", np.random.default_rng(0).uniform(0, 100, (300, 3)), "%.0f"
    )
    np.save(tmp_path / "a.npy", HEIGHTS)
    (tmp_path / "ragged.csv").write_text("1,2,3,4\n1,2,3\n")
    (tmp_path / "cut.tif").write_bytes(write_raster(tmp_path / "a.tif", HEIGHTS).read_bytes()[:900])
    write_raster(tmp_path / "degrees.tif", HEIGHTS, Affine(0.001, 0, 7, 0, -0.001, 44), None)
    write_raster(tmp_path / "empty.tif", HEIGHTS * np.nan)
    for name, keys, remedy in (
        ("scattered.xyz", {}, "gdal_grid"),
        ("a.npy", {}, "terrain.cell_size_m"),
        ("ragged.csv", {}, "line 2"),
        ("cut.tif", {}, "Cannot read"),
        ("degrees.tif", {}, "terrain.crs"),
        ("empty.tif", {}, "no cell with data"),
        ("absent.tif", {}, "no file"),
        ("a.tif", {"area": (0, 0, 1, 1)}, "spans"),
        ("a.tif", {"crs": "nonsense"}, "EPSG"),
        ("a.tif", {"resolution_m": 0.001}, "terrain.resolution_m = 0.67"),
    ):
        with pytest.raises(InputError, match=remedy):
            read_terrain(tmp_path / name, **keys)


def test_the_setting_that_a_refusal_names_does_fit(tmp_path):
    keys = {
        "terrain.path": str(write_raster(tmp_path / "a.tif", hills((400, 400)))),
        "sensors.range_m": 3000,
    }
    with pytest.raises(InputError, match=f"{limits.MOST_PAIRS:,}") as refusal:
        load_task(load_config(None, keys))
    for key, lead in (
        ("terrain.resolution_m", "resolution_m = "),
        ("sensors.range_m", "range_m to "),
    ):
        value = float(str(refusal.value).split(lead)[1].split()[0].rstrip(","))
        assert load_task(load_config(None, keys | {key: value})).scenario.spec


@pytest.mark.parametrize(("name", "relief"), [("plain", 60), ("hilly", 253), ("mountain", 722)])
def test_built_in_terrains_are_the_stated_crops(name, relief):
    from cut_terrains import crop

    terrain, notes = read_terrain(name)
    np.testing.assert_array_equal(terrain.heights, crop(name))
    assert np.ptp(terrain.heights) == relief
    assert terrain.cell_m == (90, 90)
    assert not notes
    assert load_config(Path(f"configs/{name}.toml")).sensors == mix.PAPER_SENSORS
