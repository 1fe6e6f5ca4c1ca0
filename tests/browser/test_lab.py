"""A chapter on its own in JupyterLab, where the slider recomputes."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from ..support import ROOT


@pytest.fixture
def lab_url(browser, tmp_path):
    shutil.copy(ROOT / "book" / "01-model.ipynb", tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port, token = probe.getsockname()[1], secrets.token_hex()
    folders = "JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR"
    environment = os.environ | {name: str(tmp_path / name) for name in folders} | {"JUPYTER_TOKEN": token}
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={port}",
    ]
    offline = ["--LabApp.news_url=None", "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    options = [*offline, "--LabApp.extension_manager=readonly", "--expose-app-in-browser"]
    with subprocess.Popen([*command, *options], cwd=tmp_path, env=environment) as server:
        try:
            for _ in range(300):
                with socket.socket() as client:
                    if not client.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}/lab/tree/01-model.ipynb?token={token}"
        finally:
            server.terminate()


def test_the_live_slider_recomputes(browser, lab_url):
    page = browser.new_page(viewport={"width": 1200, "height": 12_000})  # Lab draws only the cells in view
    page.set_default_timeout(90_000)
    page.goto(lab_url)
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
    )
    assert page.locator(".noUi-handle").count() == 0 and "Error displaying widget" not in page.content()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")

    picture = page.locator(".widget-html img")
    expect(picture).to_have_attribute("data-value", "8", timeout=90_000)
    before = picture.get_attribute("src")
    page.locator(".noUi-handle").press("ArrowRight")
    expect(picture).to_have_attribute("data-value", "8.5", timeout=30_000)
    assert picture.get_attribute("src") != before
    assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
