PYTHON ?= python3
BIN := .venv/bin
SOURCES := cli data flows live models reports tasks

.PHONY: install demo test test-slow lint types docs wheel lowest bench

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

demo: install
	$(BIN)/chargeahead demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not slow"

test-slow: install
	$(BIN)/pytest -q -n 2 --dist loadgroup -m slow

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

docs: install
	$(BIN)/python docs/write_site_file.py

# The wheel goes into an environment that borrows .venv's libraries but not its link to this checkout.
wheel: install
	rm -rf build/lib dist
	$(BIN)/python -m pip wheel --quiet --disable-pip-version-check --no-deps -w dist .
	set -e; folder=$$(mktemp -d); trap 'rm -rf "$$folder"' EXIT; \
	$(PYTHON) -m venv --without-pip "$$folder/env"; \
	libraries='import sysconfig; print(sysconfig.get_path("purelib"))'; \
	$(BIN)/python -m pip --python "$$folder/env/bin/python" install --quiet --disable-pip-version-check --no-deps dist/*.whl; \
	$(BIN)/python -c "$$libraries" > "$$("$$folder/env/bin/python" -c "$$libraries")/borrowed.pth"; \
	mkdir "$$folder/empty"; cd "$$folder/empty"; \
	env -u PREFECT_API_URL PREFECT_HOME="$$folder/prefect" ../env/bin/chargeahead demo

# The lowest versions that pyproject.toml declares, with whatever pip then picks for their own dependencies.
# `track` loads the solver that CasADi brings, which no import shows to be missing.
lowest:
	set -e; folder=$$(mktemp -d); trap 'rm -rf "$$folder"' EXIT; \
	$(PYTHON) -m venv "$$folder/env"; \
	$(PYTHON) .ci/lowest_versions.py > "$$folder/lowest.txt"; \
	"$$folder/env/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile -c "$$folder/lowest.txt" -e '.[dask]'; \
	unset PREFECT_API_URL; export PREFECT_HOME="$$folder/prefect" DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false; \
	"$$folder/env/bin/python" .ci/import_everything.py; \
	cd "$$folder"; \
	env/bin/chargeahead init site --day 2026-06-10; \
	env/bin/chargeahead plan site/site.toml --day 2026-06-10; \
	echo '{"time": "2026-06-10T12:00:00Z"}' > state.json; \
	env/bin/chargeahead intraday site/site.toml --state state.json --controller track

bench: install
	$(BIN)/python benchmarks/plan_speed.py
