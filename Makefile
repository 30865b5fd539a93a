PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
QUICK := trees exact graph observations posterior model_file readers

.PHONY: demo test check docs tutorials lint lowest

demo: $(VENV)/installed
	$(BIN)/epigraph demo

test: lint docs
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

check: lint
	$(BIN)/pytest -q -n 2 --dist loadfile $(QUICK:%=tests/test_%.py)

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests, with each dependency at the lowest version that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install --quiet --editable ".[dask]" pytest pytest-xdist optax \
		$$($(PYTHON) tests/lowest_versions.py)
	$(VENV)-lowest/bin/pytest -q -n 2 --dist loadfile $(or $(TESTS),tests --ignore tests/test_tutorials.py)

# Runs the notebooks again, and keeps their new output.
tutorials: $(VENV)/installed-dev
	$(BIN)/python tests/test_tutorials.py

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/installed
