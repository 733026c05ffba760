"""Do what a page of the docs says, in the current folder. The tests and the pictures use it.

    python scripts/follow_page.py docs/tutorial-cameras.md

A block that follows "`NAME`:" is saved under that name. Shell blocks are run, and Python blocks
are run in one session.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def follow(page: Path) -> dict[str, Any]:
    """Return the names of the Python session."""
    environment = dict(os.environ)
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), environment["PATH"]])
    names: dict[str, Any] = {}
    for file, language, text in BLOCK.findall(page.read_text("utf-8")):
        if file:
            Path(file).write_text(text, "utf-8")
        if language == "sh":
            subprocess.run(["bash", "-e", "-c", text], env=environment, check=True)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
    return names


if __name__ == "__main__":
    follow(Path(sys.argv[1]))
