PYTHON ?= python3
BIN := .venv/bin
PYTEST := -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder
# The longest files start first, so that both cores finish together.
SLOWEST := tests/test_algorithms.py tests/test_objectives.py tests/test_resume.py tests/test_commands.py
QUICK := -m "not cluster" $(SLOWEST) $(filter-out $(SLOWEST),$(wildcard tests/test_*.py))

.PHONY: demo test test-quick test-cluster test-newest lint mpi

demo: .venv/installed
	$(BIN)/jaxdpcc run --evaluations 500000

test: .venv/installed-dev
	@$(MAKE) --no-print-directory -j2 lint test-quick

test-quick: .venv/installed-dev
	$(BIN)/python $(PYTEST) $(QUICK)

test-cluster: .venv/installed-dev mpi
	$(BIN)/python -m pytest -q -n 2 -m cluster

# New versions of JAX need a new Python, so they get an environment of their own.
test-newest:
	$$(bash scripts/newest_python.sh) -m venv .venv/newest
	.venv/newest/bin/pip install --quiet --upgrade jax --editable '.[test]'
	.venv/newest/bin/python -c 'import jax; print("JAX", jax.__version__)'
	.venv/newest/bin/python $(PYTEST) $(QUICK)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

mpi: .venv/installed-mpi

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "jaxdpcc needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv; this happens once."
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@

.venv/installed-mpi: scripts/install_mpi.sh | .venv/installed
	bash scripts/install_mpi.sh $(BIN)/python
	@touch $@
