PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: demo docs test test-slow test-lowest lint

demo: .venv/.user
	$(BIN)/swtorch demo

test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m "not slow"

test-slow: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m slow

# Every file format, the commands and the releases' programs, on the oldest libraries that pyproject.toml allows.
test-lowest: $(LOWEST)/.ready
	OMP_NUM_THREADS=1 $(LOWEST)/bin/pytest -q -n 2 tests/io tests/cli tests/test_limits.py tests/test_releases.py

docs: .venv/.docs
	rm -rf build/site docs/api
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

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

.venv/.docs: .venv/.user
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[docs]'
	touch $@

$(LOWEST)/.ready: pyproject.toml constraints.txt .ci/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q -c $(LOWEST)/pins.txt -e . pytest pytest-xdist hypothesis odfpy openpyxl xlwt duckdb polars
	touch $@
