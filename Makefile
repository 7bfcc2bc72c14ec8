PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check docs bench

demo: .venv/installed
	$(BIN)/lexisgrid demo

test: .venv/installed
	$(BIN)/pytest -q -n auto

check: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/mkdocs build --strict --quiet

bench: .venv/installed
	$(BIN)/python -m benchmarks $(BENCH)

.venv/installed: pyproject.toml scripts/install-cholmod.sh
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dask,dev,docs,ods,r,spss]'
	sh scripts/install-cholmod.sh $(BIN)/python
	touch $@
