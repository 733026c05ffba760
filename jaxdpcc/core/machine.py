"""What Linux says of the processor."""

from pathlib import Path


def cpuinfo_line(*fields: str) -> str:
    """The first line of /proc/cpuinfo for one of these fields, or nothing."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line for line in lines if line.startswith(fields)), "")
