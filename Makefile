PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/.user
	$(BIN)/swtorch demo

test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.user: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	touch $@

.venv/.dev: .venv/.user
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[dev]'
	touch $@
