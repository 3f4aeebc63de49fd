PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: demo test drills kernels lint lock

demo: .venv/installed
	$(BIN)/meteord run

test: kernels
	$(BIN)/pytest --numprocesses 3 --dist worksteal

drills: kernels
	$(BIN)/pytest -m long --numprocesses 2

# Compiled once before the tests, or each of their processes would compile its own.
kernels: .venv/installed
	$(BIN)/python -m tests.warm_up

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: .venv/installed
	$(BIN)/uv pip compile --quiet --all-extras --no-header --no-annotate pyproject.toml -o requirements.lock

.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@
