# Every target sets up what it needs in $(VENV). Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt

# Only the modules that are used are compiled to bytecode, and it is kept: the tests start hundreds of processes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test test-quick test-install lint

help:
	@echo "make demo          replay real series through a live worker"
	@echo "make test          run the tests"
	@echo "make test-quick    run those most likely to differ between versions of Python"
	@echo "make test-install  install from a wheel, from git and as the image does"
	@echo "make lint          check style, types and the import order"

demo: $(VENV)/.run
	@$(BIN)/aftercast demo

# The kernels are compiled first, or each test process would compile its own.
test: $(VENV)/.dev
	$(BIN)/python -m aftercast.precompile
	$(BIN)/python -m pytest -n 2

test-quick: $(VENV)/.dev
	$(BIN)/python -m aftercast.precompile
	$(BIN)/python -m pytest tests/api tests/entries tests/files tests/settings tests/compiled/test_checked.py \
		tests/released/test_surface.py tests/released/test_default_state.py \
		tests/stream/worker/test_contract.py tests/stream/worker/test_fits.py

test-install: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m install tests/project

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "Aftercast needs Python 3.11 or newer; $(PYTHON) is $$($(PYTHON) -V 2>/dev/null || echo missing)." >&2; \
		echo "Name another with, for example: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	@$(PYTHON) -m venv $(VENV) || { \
		echo "Could not create $(VENV). Debian and Ubuntu need the package python3-venv." >&2; exit 1; }

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Aftercast into $(VENV) ..."
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Aftercast and its test tools into $(VENV) ..."
	@$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.run
