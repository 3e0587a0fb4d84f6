# Each target does its own set-up, in .venv. `make demo` and `make test` are the two to know.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TORCH := torch==2.13.0

.PHONY: demo test manual cluster docs lint wheel

demo: $(VENV)/.demo
	$(BIN)/python -m ax_mice.demo

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not manual and not cluster"

# Every snippet of the README and docs, every tutorial, the installed package, and the longest tests.
manual: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m manual

# Pre-emption, time limits and outages, on a real Slurm that lives only as long as this. It needs root.
cluster: $(VENV)/.test
	.ci/slurm $(BIN)/python -m pytest -m cluster tests/runners/slurm

# The manual as a site with search, in site/. A broken link or anchor fails it.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: $(VENV)/.base
	$(BIN)/python -m pip wheel --no-deps --wheel-dir dist .

# torch goes first, so that Ax's open range does not choose another build.
$(VENV)/.base:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(TORCH)
	touch $@

$(VENV)/.demo $(VENV)/.docs $(VENV)/.test: $(VENV)/.%: $(VENV)/.base pyproject.toml
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
