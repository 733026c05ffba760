"""Where a terrain's inputs came from, and what was said as they were read.

A result folder holds its inputs as they were analysed, so reading those says none of it again.
It keeps this record beside them, for the report of a run that resumes and for its exports.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from jaxdpcc.config.reading import flattened
from jaxdpcc.config.sections import FORMAT_VERSION, Config
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import Heard, InputWarning, listed, percent, warn
from jaxdpcc.files.paths import without_folders
from jaxdpcc.files.text import read_text
from jaxdpcc.runs.migration import check_version

NAME = "inputs/provenance.json"
_TITLES = {
    "terrain.path": "Terrain",
    "terrain.cover": "To be covered",
    "terrain.no_sensors": "No-go areas",
    "terrain.clutter": "Clutter",
    "siting.zones": "Zones",
    "sensors.file": "Sensors",
    "siting.sites": "Sites",
    "siting.existing": "Existing sensors",
    "siting.weights": "Weights",
    "siting.site_price": "Site prices",
}


@dataclass(frozen=True)
class Provenance:
    files: dict[str, str] = field(default_factory=dict)  # their names, by what they hold
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, float] = field(default_factory=dict)  # as in `Ground`

    @classmethod
    def of(cls, config: Config, heard: Heard, left_out: dict[str, float]) -> "Provenance":
        """A result folder's own, if all of the config's files are in one."""
        keys = flattened(config.plain()) | {"terrain.path": list(config.terrain.paths)}
        paths = {
            title: [Path(one) for one in (value if isinstance(value, list) else [value])]
            for key, title in _TITLES.items()
            if isinstance(value := keys.get(key), str | list) and value
        }
        folders = {path.parent for own in paths.values() for path in own}
        record = next(iter(folders)).parent / NAME
        if folders == {record.parent} and record.is_file():
            return cls._read(record, left_out)
        files = {title: listed([path.name for path in own], 4) for title, own in paths.items()}
        notes, warnings = (
            [without_folders(text, folders) for text in said]
            for said in (heard.notes, heard.warnings)
        )
        return cls(files, notes, list(dict.fromkeys(warnings)), left_out)

    @classmethod
    def _read(cls, path: Path, said: dict[str, float]) -> "Provenance":
        try:
            facts = json.loads(read_text(path))
            check_version(facts.pop("format_version"), path, FORMAT_VERSION)
            stored = cls(**facts)
            shares = [f"{percent(n)} of the {what}" for what, n in stored.left_out.items()]
        except (json.JSONDecodeError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path} is damaged. Restore it, or delete it.") from None
        if shares and stored.left_out != said:
            warn(
                InputWarning,
                f"This folder's coverage leaves out {' and '.join(shares)} to be covered, which "
                "lay off the terrain or where it has no data.",
            )
        return stored

    def as_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION} | asdict(self), indent=2) + "\n"
