PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CORPUS_OPTION := $(if $(CORPUS),--corpus $(CORPUS))

.PHONY: demo test test-sweeps lint test-installs record compare docs docs-examples
.PHONY: bench bench-methods bench-auto bench-prediction bench-shared bench-recovery bench-noise bench-batch
.PHONY: bench-properties bench-exponentials

demo: $(VENV)/.base
	$(BIN)/python -m invfreqpy

test: $(VENV)/.dev
	$(if $(CORPUS),INVFREQPY_CORPUS=$(CORPUS)) $(BIN)/python -m pytest -q -n auto -m "not sweep"

test-sweeps: $(VENV)/.dev
	$(if $(CORPUS),INVFREQPY_CORPUS=$(CORPUS)) $(BIN)/python -m pytest -q -n auto -m sweep

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-installs: $(VENV)/.dev
	$(BIN)/python -m tests.installs

docs: $(VENV)/.dev
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/html

docs-examples: $(VENV)/.dev
	$(BIN)/python -m docs.examples

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed $(CORPUS_OPTION)

bench-methods bench-auto bench-prediction bench-shared: bench-%: $(VENV)/.dev
	$(BIN)/python -m benchmarks.$* $(CORPUS_OPTION)

bench-recovery bench-noise bench-batch bench-properties bench-exponentials: bench-%: $(VENV)/.dev
	$(BIN)/python -m benchmarks.$*

compare: $(VENV)/.dev
	$(if $(BASE),,$(error Name the commit to compare with: make compare BASE=commit))
	$(BIN)/python -m benchmarks.compare $(BASE) $(CORPUS_OPTION) $(if $(ONLY),--only "$(ONLY)")

record: $(VENV)/.dev
	$(BIN)/python -m matlab_reference.record

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
