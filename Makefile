PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: run test lint data docs bench setup

run: $(READY)
	$(BIN)/python -m experiments.run ensemble --update

test: $(READY)
	PYTHONUTF8=1 $(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

data: $(READY)
	$(BIN)/python -m experiments.fetch_data

docs: $(READY)
	$(BIN)/mkdocs build --strict

bench: $(READY)
	$(BIN)/python -m experiments.bench --out=bench.json

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev,bench,cluster,docs,hmc]'
	touch $@
