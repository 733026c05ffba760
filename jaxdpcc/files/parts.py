"""FILE#NAME: a layer, sheet or band within a file."""

from pathlib import Path


def file_and_part(path: Path) -> tuple[Path, str | None]:
    """A file whose own name has a # in it wins."""
    text = str(path)
    for at in (k for k, letter in enumerate(text) if letter == "#" and not path.exists()):
        if Path(text[:at]).exists():
            return Path(text[:at]), text[at + 1 :]
    return path, None
