PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run install test lint bench slurm-test clean

run: $(VENV)/.installed  ## solve an example on two ranks and show the result
	$(BIN)/qttnegf run configs/quench.toml --ranks 2 --output quench.run --overwrite
	$(BIN)/qttnegf analyze observables quench.run --step 1
	$(BIN)/qttnegf analyze quench.run

install: $(VENV)/.installed

test: lint
	$(BIN)/pytest -q

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed
	$(BIN)/python scripts/bench.py $(ARGS)

slurm-test: $(VENV)/.installed  ## needs root, slurm-wlm and munge; see docs/clusters.md
	$(BIN)/python scripts/slurm_trial.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[mpich]"
	$(BIN)/python -m compileall -q qttnegf
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[mpich,dev]"
	touch $@

clean:
	rm -rf $(VENV) quench.run dist .hypothesis .*_cache
