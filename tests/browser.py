"""A page in a real browser: Debian's chromium, without a network."""

import html
import json
import os
import re
import shutil

import pytest
from support import call

_PROBE = """<script>
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((element) => element.textContent);
addEventListener("load", async () => {
  const found = await (async () => { STEPS })().catch(String);
  document.body.dataset.probe = JSON.stringify({found, errors});
});
</script>"""
_LISTEN = """<script>
const errors = [];
addEventListener("error", (event) => errors.push(event.message), true);
</script>"""


def looked_at(page, steps, folder):
    """What `steps`, the body of a JavaScript function, returns in the loaded page."""
    if not shutil.which("chromium"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    text = page.read_text("utf-8").replace("<style>", _LISTEN + "<style>", 1)
    (folder / "probed.html").write_text(text + _PROBE.replace("STEPS", steps), "utf-8")
    flags = ["--headless", "--disable-gpu", "--window-size=1300,900", "--virtual-time-budget=5000"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # chromium does not start as root without it
    result = call(
        [
            "chromium",
            *flags,
            f"--user-data-dir={folder / 'profile'}",
            "--dump-dom",
            (folder / "probed.html").as_uri(),
        ]
    )
    probe = json.loads(html.unescape(re.findall(r'data-probe="([^"]*)"', result.stdout)[0]))
    assert not probe["errors"]
    return probe["found"]
