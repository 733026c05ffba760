"""Compiled programs that a later start finds without tracing them.

JAX's cache is keyed by the traced program, and tracing a generation takes several seconds. A
program that is all this package's code is determined by that code and its arguments' structure.
"""

import functools
import hashlib
import os
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.machine import cpuinfo_line
from jaxdpcc.core.messages import RunWarning, warn
from jaxdpcc.files import storage
from jaxdpcc.runs import cache

_loaded: dict[str, Any] = {}


def call_kept(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    options: dict[str, Any],
    variant: object,
    like: Any,
) -> Any:
    """`function(*arguments)`, which returns a pytree `like` this one. `variant` is whatever else
    decides what the function does."""
    leaves, structure = jax.tree.flatten(arguments)
    name = _name(structure, [jax.typeof(leaf) for leaf in leaves], options, variant)
    if name not in _loaded:

        def flat(*leaves: Any) -> list[Any]:
            return jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves)))

        path = Path(cache.folder(), name)
        kept = _read(path, leaves, jax.tree.leaves(like))
        _loaded[name] = kept or _compile(flat, leaves, options, path)
    return jax.tree.unflatten(jax.tree.structure(like), _loaded[name](*leaves))


def _name(*facts: object) -> str:
    device = jax.local_devices()[0]
    setting = (
        jax.__version__,
        jaxlib.__version__,
        device.device_kind,
        device.client.platform_version,
    )
    flags = backend.current(), os.environ.get("XLA_FLAGS"), jax.config.values
    text = re.sub(
        r" at 0x\w+",
        "",
        repr((_source(), cpuinfo_line("flags", "Features"), setting, flags, facts)),
    )
    return f"step-{hashlib.sha256(text.encode()).hexdigest()}"


@functools.cache
def _source() -> str:
    package = Path(__file__).parents[1]
    files = sorted(path for kind in ("py", "h", "ptx") for path in package.rglob(f"*.{kind}"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _read(path: Path, leaves: list[Any], results: list[Any]) -> Any:
    if not path.is_file():
        return None
    try:
        trees = jax.tree.structure((tuple(leaves), {})), jax.tree.structure(results)
        devices = sorted(results[0].devices(), key=lambda device: device.id)
        content = zlib.decompress(path.read_bytes())
        return serialize_executable.deserialize_and_load(content, *trees, execution_devices=devices)
    except Exception:  # damage surfaces as any of a dozen kinds
        warn(RunWarning, cache.DAMAGED)
        return None


def _compile(
    function: Callable[..., Any], leaves: list[Any], options: dict[str, Any], path: Path
) -> Any:
    with cache.writing(False):
        program = jax.jit(function).lower(*leaves).compile(options)
    with suppress(InputError):  # an unwritable cache costs a compilation and nothing else
        storage.write(path, zlib.compress(serialize_executable.serialize(program)[0], 1))
    return program
