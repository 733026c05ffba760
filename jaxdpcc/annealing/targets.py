"""Which form of the kernel a GPU gets."""

from typing import Any

# With more of its shared memory each, a multiprocessor would hold too few walkers to stay busy.
MOST_SHARED_BYTES = 16 << 10


def is_nvidias(device: Any) -> bool:
    return "cuda" in device.client.platform_version.lower()


def target_of(device: Any, shared: bool) -> str:
    """Return a name such as "sm_90-shared", for a GPU and the memory in which walkers work."""
    architecture = device.compute_capability.replace(".", "")
    return f"sm_{architecture}-{'shared' if shared else 'global'}"
