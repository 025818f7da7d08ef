PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-bounds test-no-jit test-floors lint bench docs picture

demo: .venv/.installed
	$(BIN)/railcore optimize changzhutan --out out/demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

# Numba checks no index unless asked. Checked kernels are cached apart from the fast ones.
test-bounds: .venv/.installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 --dist loadfile -m "not real_data and not slow"

# The kernels as plain Python, against their twins.
test-no-jit: .venv/.installed-dev
	NUMBA_DISABLE_JIT=1 $(BIN)/pytest -n 2 -m "not real_data and not slow" tests/kernels tests/passengers \
		tests/planners/energy/test_line.py tests/planners/energy/test_traction.py tests/planners/insert \
		tests/delays/test_trains.py tests/delays/test_passengers.py

# With the lowest version of each dependency that pyproject.toml allows.
test-floors: .venv-floors/.installed
	.venv-floors/bin/pytest -n 2 --dist loadfile -m "not real_data"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(BENCH)

docs: .venv/.installed
	$(BIN)/python -m docs.reference
	$(BIN)/python -m docs.planner_rules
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

.venv-floors/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-floors
	.venv-floors/bin/python -m tests.floors > .venv-floors/floors.txt
	.venv-floors/bin/pip install --quiet --disable-pip-version-check --constraint .venv-floors/floors.txt --editable ".[test]"
	touch $@
