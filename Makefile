PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WORKERS ?= 2
LOWEST ?= .venv-lowest

.PHONY: demo test slow lowest crossed lint wheel

demo: $(VENV)/installed
	$(BIN)/sccsjax demo

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n $(WORKERS) --dist loadfile -m "not slow"

slow: $(VENV)/installed-dev
	$(BIN)/pytest -q -n $(WORKERS) --dist loadfile -m slow

lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q -n $(WORKERS) --dist loadfile

crossed: $(VENV)/installed-dev
	SCCSJAX_CROSSED=$${SCCSJAX_CROSSED:-300} $(BIN)/pytest -q --tb=short tests/crossed

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel:
	PYTHON="$(PYTHON)" .ci/wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint]"
	touch $@

$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q --no-compile -c $(LOWEST)/pins.txt -e ".[test]"
	touch $@
