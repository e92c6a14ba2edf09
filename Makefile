# Each target sets up what it needs in .venv. Pass flags with, say: make run ARGS="swap --view"
PYTHON ?= python3
ARGS ?= colony
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test lint bench

run: .venv/has-nashfleet
	$(BIN)/nashfleet run $(ARGS)

# More workers than cores, since the tests of real processes mostly wait. They start hundreds of
# interpreters, which must be allowed to keep their bytecode.
test: .venv/has-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 5 --dist worksteal --quiet

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright --pythonpath $(BIN)/python

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nashfleet needs Python 3.11+")'
	$(PYTHON) -m venv .venv

.venv/has-nashfleet: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@

.PRECIOUS: .venv/has-%
