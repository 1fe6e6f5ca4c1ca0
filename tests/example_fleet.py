"""Run the README's commands on the example fleet. As a script, this remakes `book/advice.png`."""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from cbmlib.cli import main

from .support import ROOT


def readme_commands():
    text = (ROOT / "README.md").read_text("utf-8").replace("\\\n", "")
    return [shlex.split(line)[1:] for line in re.findall(r"^cbmlib .*", text, re.MULTILINE)]


def run_readme_commands(folder):
    """They leave `pumps.json` and `advice.html` in the folder."""
    shutil.copytree(ROOT / "book" / "data" / "pumps", folder / "book" / "data" / "pumps")
    with contextlib.chdir(folder):
        return [main(command) for command in readme_commands()]


def photograph(address, picture):
    """The page down to the end of its first evidence."""
    from PIL import Image
    from playwright.sync_api import sync_playwright

    from .browser.conftest import chromium

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium())
        page = browser.new_page(viewport={"width": 960, "height": 1400}, device_scale_factor=1.25)
        page.goto(address)
        last = page.locator(".evidence > div").first.bounding_box()
        clip = {"x": 0, "y": 0, "width": 960, "height": last["y"] + last["height"] + 16}
        page.screenshot(path=picture, clip=clip)
    Image.open(picture).convert("RGB").quantize(128).save(picture, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        run_readme_commands(Path(name))
        photograph(Path(name, "advice.html").as_uri(), ROOT / "book" / "advice.png")
