PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo check test lint bench bench-quick stress clean

demo: .venv/.installed
	$(BIN)/distflow generate planar build/demo/network --nodes 2000 --pairs 60000
	$(BIN)/distflow solve build/demo/network --problem min-cost --out build/demo/result
	$(BIN)/distflow verify build/demo/network build/demo/result

check: lint test

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(if $(INSTANCES),"$(INSTANCES)") --write

bench-quick: .venv/.installed-bench
	$(BIN)/python -m benchmarks --quick

stress: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(if $(INSTANCES),"$(INSTANCES)") --stress --write

clean:
	rm -rf .venv build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
