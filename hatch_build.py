"""Builds the annealing kernel's libraries, for a wheel and for an editable install alike."""

import runpy
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

compiling = runpy.run_path(str(Path(__file__).with_name("jaxdpcc") / "kernels" / "compiling.py"))


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """jaxlib has XLA's header. Zig's compiler is large, so it comes only where none works."""
        return ["jaxlib>=0.10.2", *([] if compiling["installed_compiler"]() else ["ziglang>=0.14"])]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        compiling["build_all"]()
        # The libraries use nothing of Python's, so one wheel serves all its versions.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
