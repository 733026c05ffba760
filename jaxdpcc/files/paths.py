"""Paths as stored files may hold them: with nothing of where the user keeps their work."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

HERE = "$PWD"


def portable(path: str, folder: Path) -> str | None:
    """Return the way to an absolute path from `folder`, if they lie in one tree, or else from the
    home folder or the current one. Return None if none leads there."""
    target, base, home = Path(path), Path(os.path.abspath(folder)), Path(os.path.expanduser("~"))
    if not target.is_absolute():
        return path
    common = next((tree for tree in (base, *base.parents) if target.is_relative_to(tree)), None)
    is_in_home = target.is_relative_to(home) and len(home.parts) > 1
    # A tree that all users share would leave most of the path in the way down from it.
    if common and (common == target or len(common.parts) > 2):
        return Path(os.path.relpath(target, base)).as_posix()
    if is_in_home:
        return Path("~", target.relative_to(home)).as_posix()
    is_here = target.is_relative_to(Path.cwd()) and len(Path.cwd().parts) > 1
    return Path(HERE, target.relative_to(Path.cwd())).as_posix() if is_here else None


def without_folders(text: str, known: Iterable[object] = ()) -> str:
    """Leave only the file's name of each absolute path. One with spaces must be in a folder that is
    `known`, the current one or the home folder."""
    folders = {str(folder) for folder in (*known, os.getcwd(), os.path.expanduser("~"))}
    for folder in sorted((f for f in folders if os.path.isabs(f) and len(f) > 3), key=len)[::-1]:
        text = re.sub(rf"(?<![\w./]){re.escape(folder)}[/\\]", "", text)
    return re.sub(r"""(?<![^\s'"(=])(/|[A-Z]:\\)([^\s'"/\\]+[/\\])+""", "", text)
