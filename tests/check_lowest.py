"""Run the library's tests on the lowest version of each dependency that pyproject.toml allows."""

import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1].resolve()
TOOLS = ("pytest==", "pytest-xdist==", "hypothesis==", "polars==", "pyarrow==")
NEED_THE_BOOKS_TOOLS = ["tests/browser", "tests/test_book.py"]


def requirements():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = (ROOT / "requirements.txt").read_text().splitlines()
    return [each.replace(">=", "==") for each in dependencies] + [
        pin for pin in pins if pin.startswith(TOOLS)
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder) / "bin" / "python"
        print("testing with", *requirements(), flush=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements()], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-deps", "-e", ROOT], check=True)
        ignored = [f"--ignore={path}" for path in NEED_THE_BOOKS_TOOLS]
        sys.exit(
            subprocess.run([python, "-m", "pytest", "-q", "-n", "2", *ignored, "tests"], cwd=ROOT).returncode
        )
