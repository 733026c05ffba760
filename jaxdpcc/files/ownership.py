"""Which files of a folder we wrote, so that no command replaces one of the user's."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from jaxdpcc.core import digests
from jaxdpcc.core.errors import InputError
from jaxdpcc.files import storage

# It has a line for each write: the content's digest, and the file's name.
NAME = ".jaxdpcc-files"


def is_listed(folder: Path) -> bool:
    return (folder / NAME).is_file()


def adopt(folder: Path, names: Iterable[str]) -> None:
    """Take these files for ours, in a folder that was stored without a list."""
    for name in [] if is_listed(folder) else [n for n in names if (folder / n).is_file()]:
        _note(folder, name, (folder / name).read_bytes())


def foreign(folder: Path, names: Iterable[str], or_edited: bool = True) -> list[str]:
    """Return those of these files that are there, and that we did not write or that were edited."""
    lines = (folder / NAME).read_text("utf-8", "replace").splitlines() if is_listed(folder) else []
    written = {line.partition(" ")[2] for line in lines}

    def is_ours(name: str) -> bool:
        if not (name in written and (path := folder / name).is_file()):
            return False
        return not or_edited or f"{digests.of_text(path.read_bytes())} {name}" in lines

    return [name for name in names if (folder / name).exists() and not is_ours(name)]


def check(folder: Path, names: Iterable[str], or_edited: bool = True) -> None:
    for name in foreign(folder, names, or_edited):
        raise InputError(
            f"{folder} holds a {name} of your own, which would be replaced. Move it, or choose "
            "another --out."
        )


def write(folder: Path, name: str, content: str | bytes, or_edited: bool = False) -> None:
    check(folder, [name], or_edited)
    # The note comes first, so that a file is never left without it.
    _note(folder, name, content)
    storage.write(folder / name, content)


def remove(folder: Path, names: Iterable[str], or_edited: bool = True) -> None:
    """Remove those of these files that are ours."""
    for name in set(names := list(names)) - set(foreign(folder, names, or_edited)):
        (folder / name).unlink(missing_ok=True)


def _note(folder: Path, name: str, content: str | bytes) -> None:
    with suppress(OSError):  # the write that follows fails too, and says why
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / NAME).open("a", encoding="utf-8") as file:
            file.write(f"{digests.of_text(content)} {name}\n")
