import shutil

import pytest
from compare_viewshed import agreement
from support import hills, write_raster

pytestmark = pytest.mark.skipif(
    not shutil.which("gdal_viewshed"), reason="gdal_viewshed (gdal-bin) is not installed"
)


@pytest.mark.parametrize("name", ["butte-utm.tif", "palouse-2m.tif"])
def test_real_files_agree_with_gdal(shared, name):
    shares = agreement(shared / "terrains" / name)
    assert len(shares) == 4
    assert shares[:, 0].min() >= 0.98


def test_a_made_terrain_agrees_with_gdal(tmp_path):
    from scipy.ndimage import zoom

    assert agreement(write_raster(tmp_path / "hills.tif", zoom(hills(), 5)))[:, 0].mean() >= 0.98
