PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
UV := build/uv/bin/uv
PYTEST := -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder --durations 10

.PHONY: demo check test lint docs test-newest test-lowest env-newest env-lowest constraints bench bench-quick stress clean

demo: $(VENV)/.installed
	$(BIN)/distflow generate planar build/demo/network --nodes 2000 --pairs 60000
	$(BIN)/distflow solve build/demo/network --problem min-cost --out build/demo/result
	$(BIN)/distflow verify build/demo/network build/demo/result

check: lint test

# Many tests start Python, and each would compile the source again where Python may not write bytecode by itself.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q distflow tests/support
	$(BIN)/python $(PYTEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The README is the site's first page, so the whole clone is the source. docs/conf.py picks the pages.
docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --write-all --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	cp build/site/README.html build/site/index.html
	@echo "Open build/site/index.html"

# Each has a kernel cache of its own, so that its Numba compiles every kernel.
test-newest test-lowest: test-%: env-%
	NUMBA_CACHE_DIR="$(CURDIR)/build/$*/kernels" build/$*/bin/python $(PYTEST)

env-newest: $(UV)
	$(UV) venv --quiet --clear --python build/uv/bin/python build/newest
	$(UV) pip install --quiet --python build/newest --upgrade --editable '.[dev]'

# The package's own dependencies are at their floors. The tools of the tests are the newest that go with them.
env-lowest: $(UV)
	$(UV) venv --quiet --clear --python build/uv/bin/python build/lowest
	$(UV) pip compile --quiet --python build/lowest --resolution lowest-direct --no-deps pyproject.toml --extra omx --extra gis \
		--output-file build/lowest/floors.txt
	$(UV) pip install --quiet --python build/lowest --constraint build/lowest/floors.txt --editable '.[dev]'

# UPGRADE= keeps the versions that still fit, as after adding a dependency.
UPGRADE ?= --upgrade
constraints: $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 pyproject.toml --extra dev --extra docs --group build $(UPGRADE) \
		--no-annotate --custom-compile-command 'make constraints' --output-file constraints.txt

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(if $(INSTANCES),"$(INSTANCES)") --write

bench-quick: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks --quick

stress: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(if $(INSTANCES),"$(INSTANCES)") --stress --write

clean:
	rm -rf .venv build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# pip does not apply --constraint to the environment that it builds a package in, so the package is built in this one.
$(VENV)/.backend: constraints.txt | $(BIN)/python
	$(PIP) editables hatchling
	touch $@

$(VENV)/.installed: pyproject.toml $(VENV)/.backend
	$(PIP) --no-build-isolation --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml $(VENV)/.backend
	$(PIP) --no-build-isolation --editable '.[dev]'
	touch $@

$(VENV)/.installed-docs: pyproject.toml $(VENV)/.backend
	$(PIP) --no-build-isolation --editable '.[docs]'
	touch $@

# The solvers that the benchmarks compare with set limits of their own on versions.
$(VENV)/.installed-bench: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[bench]'
	rm -f $(VENV)/.installed $(VENV)/.installed-dev $(VENV)/.installed-docs
	touch $@

$(UV):
	$(PYTHON) -m venv build/uv
	build/uv/bin/pip install --quiet uv
