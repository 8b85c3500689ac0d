# Each target sets up what it needs in .venv. The README has the Windows equivalents.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo gui test validate fuzz lint wheel benchmarks

demo: .venv/has-app
	$(BIN)/tweezers run demo

gui: .venv/has-app
	$(BIN)/tweezers gui

# The workers already fill the cores, so threads of linear algebra would only spin.
test: .venv/has-hardware .venv/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

validate: .venv/has-hardware .venv/has-test
	$(BIN)/python -m pytest -m study -s --timeout 3600

fuzz: .venv/has-fuzz
	$(BIN)/python -m tests.fuzz tables
	$(BIN)/python -m tests.fuzz journal

lint: .venv/has-hardware .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

wheel: .venv/has-lint
	$(BIN)/python -m build --wheel

benchmarks: .venv/has-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and \
		'Python 3.11 or later is needed. Name one, as in: make demo PYTHON=python3.12')"
	$(PYTHON) -m venv .venv

.venv/has-app: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	@touch $@
