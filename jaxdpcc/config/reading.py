"""Reading a TOML config, and overriding its keys."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxdpcc.config.sections import FORMAT_VERSION, Config
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.validation import (
    validated,
)
from jaxdpcc.files.paths import HERE, portable
from jaxdpcc.files.text import read_text
from jaxdpcc.runs.migration import check_version, upgraded_config
from jaxdpcc.terrain import builtin

MARK = "# Written by jaxdpcc: this run's settings, with its inputs as they were analysed.\n"
_MOST_DEPTH = 32
# The parser's time and memory grow with the square of a dotted key's length.
_DEEP_KEY = re.compile(rf"""(^|[{{,])[ \[]*+([\w"' -]++\.){{{_MOST_DEPTH}}}""", re.MULTILINE)
PATH_KEYS = (
    "terrain.path",
    "terrain.no_sensors",
    "terrain.cover",
    "terrain.clutter",
    "sensors.file",
    *(
        f"siting.{key}"
        for key in ("sites", "existing", "weights", "site_price", "zones", "previous")
    ),
    "problem.directory",
    "run.start",
    "run.directory",
)
# Keys that may hold `module:name`, and the section whose `directory` that module is looked for in.
CODE_KEYS = {f"problem.{key}": "problem" for key in ("name", "violation", "equality", "repair")}
CODE_KEYS |= dict.fromkeys(("run.algorithm", "algorithm.grouping", "algorithm.variation"), "run")


def _is_deep(value: Any, depth: int = 0) -> bool:
    if not isinstance(value, dict | list):
        return False
    parts = value.values() if isinstance(value, dict) else value
    return depth > _MOST_DEPTH or any(_is_deep(part, depth + 1) for part in parts)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if _DEEP_KEY.search(text := read_text(path)) or _is_deep(data := tomllib.loads(text)):
            raise RecursionError
    except RecursionError:
        raise InputError(
            f"{path} is nested over {_MOST_DEPTH} deep. Check that it is the right file."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, and write numbers "
            "with a decimal point and paths with forward slashes."
        ) from None
    check_version(data.get("format_version"), path, FORMAT_VERSION)
    return data


def flattened(data: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables as dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in data.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": item for inner, item in flattened(value).items()}
        else:
            flat[key] = value
    return flat


def with_keys(data: dict[str, Any], keys: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """A copy with dotted keys set. Paths among them are relative to `base`."""
    data = copy.deepcopy(data)
    for key, value in keys.items():
        if key in PATH_KEYS and not (key == "terrain.path" and value in builtin.TERRAINS):
            value = _absolute(value, base)
        *sections, name = key.split(".")
        table = data
        for section in sections:
            table = _within(table, section)
            if not isinstance(table, dict):
                raise InputError(
                    f"Cannot set {key}, because '{section}' is a value. Check the key's name."
                )
        table[name] = value
        if (
            key in CODE_KEYS
            and ":" in str(value)
            and isinstance(data.setdefault(CODE_KEYS[key], {}), dict)
        ):
            data[CODE_KEYS[key]].setdefault("directory", os.path.abspath(base))
    return data


def _within(table: dict[str, Any], section: str) -> Any:
    """An inner table. Of a list of tables it is the only one, or as in `sensor[2]` the second."""
    name, _, number = section.removesuffix("]").partition("[")
    inner = table.setdefault(name, {})
    if not (isinstance(inner, list) and all(isinstance(item, dict) for item in inner)):
        return inner
    if (number or len(inner) != 1) and not (number.isdecimal() and 1 <= int(number) <= len(inner)):
        raise InputError(f"There are {len(inner)} tables '{name}'. Name one, as in {name}[1].")
    return inner[int(number or 1) - 1]


def _absolute(value: Any, base: Path) -> Any:
    if isinstance(value, list):
        return [_absolute(item, base) for item in value]
    if not isinstance(value, str):
        return value
    if value.startswith(HERE):
        return os.path.abspath("." + value.removeprefix(HERE))
    return os.path.abspath(base / os.path.expanduser(value.replace("\\", "/")))


def read_config_data(path: Path) -> dict[str, Any]:
    """The unvalidated content of a config or of a result folder's, with absolute paths."""
    path = path / "config.toml" if path.is_dir() else path
    keys = flattened(read_toml(path))
    if "terrain.path" in keys and read_text(path).startswith(MARK):
        keys = upgraded_config(keys)
    if read_text(path).startswith(MARK):  # a result that could not say where its modules are
        code = (CODE_KEYS[key] for key in CODE_KEYS if ":" in str(keys.get(key, "")))
        keys = {f"{section}.directory": os.getcwd() for section in code} | keys
    return with_keys({}, keys, path.parent)


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(
            f"--set {text} is not KEY=VALUE. Write, for example, --set sensors.count=30."
        )
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), value.strip()


def stored_form(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a config's content with no absolute path, as this result folder is to hold it."""
    data = copy.deepcopy(data)

    def stored(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(stored, value))
        return (portable(value, folder) or Path(value).name) if isinstance(value, str) else value

    for section, _, name in (key.partition(".") for key in PATH_KEYS):
        if name == "directory" and not portable(data.get(section, {}).get(name, "."), folder):
            del data[section][name]
        elif name in data.get(section, {}):
            data[section][name] = stored(data[section][name])
    return data


def _refuse_own_code(folder: Path, keys: dict[str, Any], given: Mapping[str, Any]) -> None:
    """A result folder may have come from anyone, and naming it is no wish to run its modules."""
    for key in {"problem.directory", "run.directory"} & keys.keys() - given.keys():
        if Path(str(keys[key])).resolve().is_relative_to(folder.resolve()):
            raise InputError(
                f"{folder} would have code in it run. If you trust that, name "
                f"{folder / 'config.toml'} in place of the folder."
            )


def load_config(path: Path | None, keys: Mapping[str, Any] | None = None) -> Config:
    """A config file, or the defaults, with some keys overridden."""
    data = with_keys(read_config_data(path) if path else {}, keys or {}, Path())
    if path and (path / "summary.json").is_file():
        _refuse_own_code(path, flattened(data), keys or {})
    if path is None and "problem" not in data and isinstance(data.setdefault("terrain", {}), dict):
        data["terrain"].setdefault("path", builtin.DEFAULT_TERRAIN)
    return validated(Config, data, f"{path}: " if path else "")
