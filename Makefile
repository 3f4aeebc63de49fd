SUITS := import sys, ensurepip; sys.exit(not (3, 11) <= sys.version_info < (3, 15))
PYTHON ?= $(shell for each in python3.11 python3.12 python3.13 python3.14 python3 python; do \
	$$each -c '$(SUITS)' 2>/dev/null && command -v $$each && break; done)
BIN := .venv/bin

.PHONY: demo test drills boot-drill arm-drill wheel kernels lint lock

demo: .venv/installed
	$(BIN)/meteord run

test: kernels
	$(BIN)/pytest --numprocesses 3 --dist worksteal

drills: kernels
	$(BIN)/pytest -m long --numprocesses 2

# It needs root, and Debian's systemd-container and debootstrap.
boot-drill: wheel
	$(BIN)/pytest -m boot --numprocesses 2 tests/daemon/station/test_boot.py

# It needs micromamba, and Debian's qemu-user and libstdc++6-arm64-cross.
arm-drill: .venv/arm/packages
	$(BIN)/pytest -m arm -s tests/detect/test_arm.py

.venv/arm/packages: .venv/installed
	micromamba create -qy -p .venv/arm/python --platform linux-aarch64 -c conda-forge python=3.11
	$(BIN)/pip install --quiet --upgrade --no-compile --target $@ --only-binary=:all: --python-version 3.11 \
		--platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
		--constraint requirements.lock numba pydantic scipy pyerfa pytest hypothesis

wheel: .venv/installed
	rm -rf dist
	$(BIN)/uv build --quiet --wheel --out-dir dist .
	$(BIN)/uv build --quiet --wheel --out-dir dist meteord_client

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
	@test -n "$(PYTHON)" || { echo "No Python 3.11 to 3.14 with venv was found. See docs/station.md." >&2; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@
