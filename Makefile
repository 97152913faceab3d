PYTHON ?= python3
BIN := .venv/bin
SOURCES := cli data flows models reports tasks

.PHONY: install demo test lint types

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

demo: install
	$(BIN)/chargeahead demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadgroup

lint: install types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

# mypy needs the folders under the name that they install as.
types: install
	mkdir -p build/types/chargeahead
	for folder in $(SOURCES); do ln -sfn ../../../$$folder build/types/chargeahead/$$folder; done
	touch build/types/chargeahead/__init__.py
	MYPYPATH=build/types $(BIN)/mypy --strict -p chargeahead
