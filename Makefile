PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint mpi mpi-if-possible

demo: .venv/installed
	$(BIN)/jaxdpcc run --evaluations 500000

# The MPI tests take longest, so they start first.
test: .venv/installed-dev
	@$(MAKE) --no-print-directory -j2 lint mpi-if-possible
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder tests/test_mpi.py $(filter-out %_mpi.py,$(wildcard tests/test_*.py))

mpi-if-possible:
	@$(MAKE) --no-print-directory mpi || { test -z "$$CI" && echo "*** MPI did not build, so its tests are SKIPPED ***"; }

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

mpi: .venv/installed-mpi

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "jaxdpcc needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv; this happens once."
	$(BIN)/pip install --quiet --no-compile --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@

.venv/installed-mpi: scripts/install_mpi.sh | .venv/installed
	bash scripts/install_mpi.sh $(BIN)/python
	@touch $@
