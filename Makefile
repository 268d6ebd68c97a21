# Each target sets up .venv first, so Python 3.11 or later and make are all that is needed.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal
# A strict install is a tree of links to the sources, which editors and checkers can follow. It is made again
# when a folder gains or loses a file.
INSTALL := $(BIN)/python -m pip install -q --config-settings editable_mode=strict -e
FOLDERS := $(dir $(shell find src simulator analysis scenarios -name __init__.py))

.PHONY: demo test verify check docs figures

demo: .venv/core.stamp
	mkdir -p demo
	$(BIN)/snsqkd run long-haul -o demo/long-haul.h5 --force
	$(BIN)/snsqkd distill demo/long-haul.h5 -o demo/keys --force
	$(BIN)/snsqkd report demo/long-haul.h5 --keys demo/keys -o demo/long-haul.html --force
	@cmp demo/keys/alice.key demo/keys/bob.key && echo "demo/keys/alice.key and demo/keys/bob.key are identical."

test: .venv/dev.stamp
	$(PYTEST) -m "not slow"

verify: .venv/dev.stamp
	$(PYTEST) -m slow

check: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p snsqkd
	$(BIN)/lint-imports --no-cache --no-logo

# The site goes to build/site. The reference's tables are first made anew from the code.
docs: .venv/dev.stamp
	$(BIN)/cog -r -P -n utf-8 --verbosity=1 -I docs/tools -p "import reference, snsqkd" docs/reference/*.md
	$(BIN)/sphinx-build -q --fail-on-warning --nitpicky docs build/site

figures: .venv/dev.stamp
	$(BIN)/python docs/tools/figures.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml $(FOLDERS) | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/dev.stamp: pyproject.toml $(FOLDERS) | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ .venv/core.stamp
