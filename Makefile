# Each target sets up .venv first, so Python 3.11 or later and make are all that is needed.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check

demo: .venv/core.stamp
	mkdir -p demo
	$(BIN)/snsqkd run long-haul -o demo/long-haul.h5 --force
	$(BIN)/snsqkd report demo/long-haul.h5 -o demo/long-haul.html --force

test: .venv/dev.stamp
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# mypy and import-linter do not follow the folder mapping, so they read an installed copy.
check: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/python -m pip install -q --no-deps --target build/check .
	$(BIN)/mypy build/check/snsqkd
	PYTHONPATH=build/check $(BIN)/lint-imports --no-cache

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	touch $@ .venv/core.stamp
