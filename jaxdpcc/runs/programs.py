"""Compiled programs that a later start finds without tracing them.

JAX's cache is keyed by the traced program, and tracing a generation takes several seconds. A
program that is all this package's code is determined by that code and its arguments' structure.
"""

import functools
import hashlib
import os
import pickle
import re
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.machine import cpuinfo_line, seldom_collecting, source_digest
from jaxdpcc.core.messages import RunWarning, warn
from jaxdpcc.files import storage
from jaxdpcc.parallel import cores
from jaxdpcc.runs import cache

_WITHOUT_EFFECT = re.compile("_log|cache|traceback")
_loaded: dict[str, Any] = {}


def kept(
    facts: object,
    devices: list[Any],
    make: Callable[[], tuple[Any, list[Any]]],
    writes: bool = True,
) -> tuple[Any, list[Any]]:
    """What `make` returns, which is anything that pickles and a list of compiled programs.
    `facts` are all that decides it, beside the package's code. Only one rank `writes`."""
    name = _name(facts)
    if name not in _loaded:
        is_local = cache.folder() and "://" not in cache.folder()
        path = Path(cache.folder(), name) if is_local else None
        _loaded[name] = (path and _read(path, devices)) or _made(make, path if writes else None)
    return _loaded[name]


def kept_function(
    function: Callable[..., Any], arguments: Any, options: dict[str, Any], writes: bool
) -> Callable[..., Any]:
    """Return one of the package's functions, compiled for arguments like these."""

    def make() -> tuple[None, list[Any]]:
        # JAX would reuse its program for the function itself, and cannot store one that has run.
        own = functools.wraps(function)(lambda *given: function(*given))
        return None, [jax.jit(own).lower(*arguments).compile(options)]

    facts = function.__name__, options, described(arguments)
    return kept(facts, cores.devices()[:1], make, writes)[1][0]  # type: ignore[no-any-return]


def described(arguments: Any) -> object:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, [jax.typeof(leaf) for leaf in leaves]


def _name(*facts: object) -> str:
    device = jax.local_devices()[0]
    setting = (
        jax.__version__,
        jaxlib.__version__,
        device.device_kind,
        device.client.platform_version,
    )
    config = {k: v for k, v in jax.config.values.items() if not _WITHOUT_EFFECT.search(k)}
    flags = backend.current(), os.environ.get("XLA_FLAGS"), config
    text = re.sub(
        r" at 0x\w+",
        "",
        repr((source_digest(), cpuinfo_line("flags", "Features"), setting, flags, facts)),
    )
    return f"program-{hashlib.sha256(text.encode()).hexdigest()}"


def _read(path: Path, devices: list[Any]) -> tuple[Any, list[Any]] | None:
    try:
        other, programs = pickle.loads(zlib.decompress(path.read_bytes()))
        place = {"backend": devices[0].client, "execution_devices": devices}
        load = partial(serialize_executable.deserialize_and_load, **place)
        with ThreadPoolExecutor() as pool:
            return other, list(pool.map(lambda program: load(*program), programs))
    except OSError:
        return None
    except Exception:  # damage surfaces as any of a dozen kinds
        warn(RunWarning, cache.DAMAGED)
        return None


def _made(make: Callable[[], tuple[Any, list[Any]]], path: Path | None) -> tuple[Any, list[Any]]:
    with cache.writing(False), seldom_collecting():
        other, programs = make()
    if path:
        content = pickle.dumps((other, list(map(serialize_executable.serialize, programs))))
        with suppress(InputError):  # an unwritable cache costs a compilation and nothing else
            storage.write(path, zlib.compress(content, 1))
        cache.trim_own()
    return other, programs
