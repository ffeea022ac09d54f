PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/.solver
	$(BIN)/cmfl solve paper
	mkdir -p out
	$(BIN)/cmfl generate --family uniform --count 1000 --seed 1 -o out/demo.jsonl --overwrite
	$(BIN)/cmfl solve out/demo.jsonl -o out/demo-results.jsonl --overwrite

test: .venv/.dev
	$(BIN)/python -m pytest -q

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.solver: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.solver
