"""Short names for data and for code, by which a change of either is noticed."""

import functools
import gc
import hashlib
import inspect
import pickle
import re
import sys
import sysconfig
from collections.abc import Container, Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

_LIBRARY_FOLDERS = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
LOOSE = "~"
# The entries of a dictionary of up to so many words have digests of their own.
_MOST_NAMED = 64
_HOLDERS = list | tuple | functools.partial | MethodType | CellType | staticmethod | classmethod


def of_arrays(*arrays: Any) -> str:
    """Digest shapes and values, whatever their precision. Stored runs hold these digests."""
    digest = hashlib.sha256()
    for array in map(on_host, arrays):
        digest.update(repr(array.shape).encode())
        for part in np.array_split(array.ravel(), array.size // 2**22 + 1):
            values = np.nan_to_num(part.astype("<f8"), nan=np.inf, posinf=np.inf) + 0.0
            digest.update(values.tobytes())
    return digest.hexdigest()[:16]


def of_text(*parts: str | bytes) -> str:
    encoded = (part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()[:16]


def of_rows(points: np.ndarray, salt: bytes = b"") -> list[bytes]:
    """Digest each row, in 16 bytes."""
    rows = row_bytes(points + 0.0)  # the sum makes one zero of two
    return [hashlib.sha256(salt + row).digest()[:16] for row in rows]


def of_code(code: Any) -> str:
    """Digest a function or an object, with the user's code and data that it refers to."""
    return of_text(*by_path({"": code}).values())


def by_path(named: dict[str, Any], skipped: Container[str] = ()) -> dict[str, str]:
    """Digest those apart, each under the names that lead to it, such as `function.LIMIT`.

    A digest begins with `LOOSE` if all that it covers may well be a flag, a count or a file's name.
    """
    found: dict[str, list[str | bytes]] = {}
    seen: dict[int, Any] = {}
    for name, code in named.items():
        package = str(getattr(code, "__module__", "")).partition(".")[0]
        for path, content in _contents(name, code, package, seen, skipped):
            found.setdefault(path, []).append(content)
    return {
        path: LOOSE * (path not in named and all(isinstance(part, str) for part in parts))
        + of_text(*parts)
        for path, parts in found.items()
    }


def without_addresses(text: str) -> str:
    """Leave out the addresses of objects, which differ from process to process."""
    return re.sub(r" at 0x\w+", "", text)


def row_bytes(rows: np.ndarray) -> list[bytes]:
    return np.ascontiguousarray(rows, "<f8").view(f"V{8 * rows.shape[1]}").ravel().tolist()


def on_host(array: Any) -> np.ndarray:
    """Return any array as NumPy's, also one of random keys."""
    is_key = isinstance(array, jax.Array) and jax.dtypes.issubdtype(
        array.dtype, jax.dtypes.prng_key
    )
    return np.asarray(jax.random.key_data(array) if is_key else array)


def _contents(
    path: str, value: Any, package: str, seen: dict[int, Any], skipped: Container[str]
) -> Iterator[tuple[str, str | bytes]]:
    """Code and numbers come as bytes. The libraries' code counts by its name alone, except that of
    the user's own `package`."""
    if path in skipped:
        return
    if isinstance(value, bytes | float):
        yield path, repr(value).encode()
    elif value is None or isinstance(value, str | int | set | frozenset):
        yield path, repr(sorted(map(repr, value)) if isinstance(value, set | frozenset) else value)
    elif isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype != object:
        yield from ((path, repr(value.shape)), (path, on_host(value).tobytes()))
    elif id(value) not in seen:
        seen[id(value)] = value
        for name, member in _members(value, package):
            yield from _contents(f"{path}.{name}" if name else path, member, package, seen, skipped)


def _members(value: Any, package: str) -> list[tuple[str, Any]]:
    """Return what the value holds, each with its name if it has one."""
    if isinstance(value, dict) and len(value) <= _MOST_NAMED and all(map(_is_word, value)):
        return list(value.items()) or [("", None)]
    if isinstance(value, FunctionType) and is_users(value.__globals__, package):
        names, spaces = _names(value.__code__), [value.__globals__]
        for space in spaces:  # it grows by the user's modules that the function names
            modules = (vars(space[n]) for n in names if isinstance(space.get(n), ModuleType))
            spaces += [m for m in modules if is_users(m, package) and id(m) not in map(id, spaces)]
        used = [(name, space[name]) for space in spaces for name in names if name in space]
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        return [
            ("", (value.__code__, value.__defaults__)),
            ("", value.__kwdefaults__),
            *cells,
            *used,
        ]
    kind = value if isinstance(value, type) else type(value)
    if not isinstance(value, dict | _HOLDERS) and is_users(
        getattr(sys.modules.get(kind.__module__), "__dict__", {}), package
    ):
        own = inspect.getmembers_static(value)
        return [(name, member) for name, member in own if name[:2] != "__" or name == "__call__"]
    return [("", member) for member in _unnamed_members(value)]


def _unnamed_members(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return [len(value), *(part for item in value.items() for part in item)]
    if isinstance(value, list | tuple | np.ndarray):
        items = value.ravel().tolist() if isinstance(value, np.ndarray) else value
        return [len(items), *items]
    if isinstance(value, _HOLDERS | property):
        return gc.get_referents(value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, ModuleType):
        return [value.__name__]
    if wrapped := getattr(value, "__wrapped__", None):
        return [wrapped]
    with suppress(Exception):  # a library's object may refuse in any way
        return [of_text(pickle.dumps(value))]
    return [
        type(value).__name__,
        getattr(value, "__closure__", None),
        getattr(value, "__dict__", None),
    ]


def _is_word(key: Any) -> bool:
    return isinstance(key, str) and key.isidentifier()


def _names(code: CodeType) -> list[str]:
    inner = (name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c))
    return [*code.co_names, *inner]


def is_users(module: dict[str, Any], package: str) -> bool:
    """Tell whether the module with these globals is the user's, and no library."""
    top = str(module.get("__name__")).partition(".")[0]
    is_library = top == "jaxdpcc" or top in sys.stdlib_module_names
    return not is_library and (
        top == package or not str(module.get("__file__")).startswith(_LIBRARY_FOLDERS)
    )
