"""`jaxdpcc revise`."""

import itertools
import tempfile
from pathlib import Path
from typing import Any

from jaxdpcc.cli.layouts import row_of
from jaxdpcc.cli.run import run_command
from jaxdpcc.config.reading import load_config, read_config_data
from jaxdpcc.core.errors import InputError, suggestion
from jaxdpcc.sensors.siting.names import is_code
from jaxdpcc.tasks import folder
from jaxdpcc.tasks.task import load_task


def revise_command(
    source: Path,
    keep: list[str],
    refuse: list[str],
    solution: str | None,
    keys: dict[str, Any],
    out: Path | None,
    overwrite: bool,
) -> int:
    """Run the folder's config again, with one of its layouts as the previous plan."""
    if not folder.read_summary(source) or "siting" not in read_config_data(source):
        raise InputError(f"{source} holds no site plan. Give the folder that `jaxdpcc site` wrote.")
    if out and out.resolve() == source.resolve():
        raise InputError(f"A revision must not replace {source}. Choose another --out.")
    from jaxdpcc.tasks.siting import SitingScenario

    scenario = load_task(config := load_config(source)).scenario
    assert isinstance(scenario, SitingScenario)
    assert config.siting
    front = folder.read_numbers(source / "front.csv")
    number = int(front["solution"][row_of(scenario, front, solution, None)])
    table, names, known = scenario.as_previous(source / "layouts.csv", number)
    for name in (name for name in refuse if is_code(name) and name not in known):
        raise InputError(f"{source} has no site '{name}' to refuse. {suggestion(name, names)}")
    # What an earlier revision has settled holds, unless it is now said otherwise.
    kept = [*(n for n in config.siting.keep or () if n not in refuse and n in names), *keep]
    keys = {
        "siting.keep": list(dict.fromkeys(kept)),
        "siting.refuse": list(dict.fromkeys([*(config.siting.refuse or ()), *refuse])),
    } | keys
    if "siting.spend" in keys and "siting.cover" not in keys:
        keys["siting.cover"] = None
    elif "siting.cover" in keys and "siting.spend" not in keys:
        keys["siting.spend"] = None
    if out is None:
        stem = source.resolve().name.partition("-revised")[0] + "-revised"
        numbered = (f"{stem}-{n}" if n > 1 else stem for n in itertools.count(1))
        parent = source.parent if source.name not in ("", "..") else source.resolve().parent
        out = next(path for name in numbered if not (path := parent / name).exists())
    with tempfile.TemporaryDirectory() as work:
        (previous := Path(work, "previous.csv")).write_text(table, "utf-8")
        return run_command(source, keys | {"siting.previous": str(previous)}, out, False, overwrite)
