PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-bounds lint bench docs picture

demo: .venv/.installed
	$(BIN)/railcore optimize changzhutan --out out/demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

# Numba checks no index unless asked. Checked kernels are cached apart from the fast ones.
test-bounds: .venv/.installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 --dist loadfile -m "not real_data and not slow"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(BENCH)

docs: .venv/.installed
	$(BIN)/python -m docs.reference
	$(BIN)/python -m benchmarks.page

picture: .venv/.installed-dev
	$(BIN)/python -m docs.picture

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
