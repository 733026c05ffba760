"""This machine's processor, as LLVM knows it."""

from typing import Any

from llvmlite import binding


def described() -> tuple[str, str]:
    """Return its name and its features. Code for one may not run on another."""
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(*described(), opt=3, jit=True)
