PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

# The set-up compiles nothing, so each module must be kept at its first use. Many containers forbid that.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book test lint lab refresh pdf bench coverage lock test-pins test-install test-lowest clean

book: $(READY)
	$(BIN)/jupyter-book build . -W --keep-going --all

# The notebooks come first, since the browser tests build the book from that run.
test: $(READY)
	$(BIN)/pytest --nbval --nbval-current-env -n 2 --dist loadfile --no-loadscope-reorder book tests

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lab: $(READY)
	$(BIN)/jupyter-lab book/intro.ipynb

refresh: $(READY)
	$(BIN)/python tests/refresh_notebooks.py

pdf: $(READY)
	$(BIN)/jupyter-book build . -W --keep-going --all --builder pdflatex --path-output _build/pdf

bench: $(READY)
	$(BIN)/python -m tests.benchmarks

# From Python 3.12 on, that core measures at almost no cost.
coverage: $(READY)
	CBMLIB_WORKERS=1 COVERAGE_CORE=sysmon $(BIN)/coverage run --source=cbmlib -m pytest -q tests --ignore=tests/browser
	$(BIN)/coverage report --precision=1 --skip-covered

# It uses the present environment, since new requirements may not install until they are locked.
lock:
	echo "-e .[book,test]" | $(BIN)/uv pip compile - --quiet --universal --python $(BIN)/python --python-version 3.11 \
		--only-binary :all: --no-binary cbmlib --no-annotate --custom-compile-command "make lock" -o requirements.txt

test-pins: $(READY)
	$(BIN)/python tests/check_pins.py

test-install: $(READY)
	$(BIN)/python tests/check_install.py

test-lowest: $(READY)
	$(BIN)/python tests/check_lowest.py

clean:
	rm -rf _build dist

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile -r requirements.txt
	touch $@
