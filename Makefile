PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-containers lint

demo: .venv/.product
	$(BIN)/dvrft run paper-nine

test: .venv/.tools
	$(BIN)/pytest -n 4 -m "not containers"

test-containers: .venv/.tools
	$(BIN)/pytest -m containers

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.product
