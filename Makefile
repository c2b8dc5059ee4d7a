# The bundled broker has wheels for Python 3.11 to 3.13.
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' 2>/dev/null \
	&& echo $$name && exit; done; echo python3)
# DAPPER needs Python 3.12 or later; without one, `make bench` leaves its columns out.
DAPPER_PYTHON ?= $(shell for name in python3.12 python3.13 python3; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$name && exit; done)
PORT ?= 8000

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# Much quicker than pip's own byte-compiling, which uses one core and covers the packages' tests too.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x '/tests/|/plotly/|/pip/' .venv/lib engine worker api || true

.PHONY: run test test-cluster lint bench

run: .venv/has-tamis
	$(BIN)/tamis serve --example --port $(PORT)

test: .venv/has-tools
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-cluster: .venv/has-tools
	$(BIN)/pytest -m cluster

lint: .venv/has-tools .venv/has-linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-tools .venv-particles .venv-jax $(if $(DAPPER_PYTHON),.venv-dapper)
	$(BIN)/python -m benchmarks.headline --particles .venv-particles/bin/python --jax .venv-jax/bin/python
	$(BIN)/python -m benchmarks.ensemble $(if $(DAPPER_PYTHON),--dapper .venv-dapper/bin/python)
	for name in methods rao_blackwell grid compiling scaling traffic latency; do \
		echo && $(BIN)/python -m benchmarks.$$name || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-tamis: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	$(COMPILE)
	touch $@

.venv/has-tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[test]'
	$(COMPILE)
	touch $@ .venv/has-tamis

.venv/has-linters: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[lint]'
	touch $@

# The peers need versions of NumPy and Python of their own.
peer = $(1) -m venv $@ && $@/bin/pip install --quiet $(2) || { rm -rf $@; exit 1; }

.venv-particles:
	$(call peer,$(PYTHON),particles==0.4)

.venv-jax:
	$(call peer,$(PYTHON),jax)

.venv-dapper:
	$(call peer,$(DAPPER_PYTHON),dapper==1.8.1)
