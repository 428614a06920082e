# Every target sets up .venv first. PYTHON is the interpreter to build it from.
PYTHON ?= python3
VENV ?= .venv
# Empty it (make test PINS=) to try the newest libraries.
PINS ?= -c constraints.txt
BIN := $(VENV)/bin
LOWEST := $(VENV)-lowest
QUICK := -q -n 2 --dist loadfile -m "not slow"

.PHONY: demo test test-slow test-lowest lint bench paper pictures pins

demo: $(VENV)/.base
	$(BIN)/hawkesflow run experiments/italy_first_wave.yaml --out results
	@printf 'Report   '
	@$(BIN)/hawkesflow report results/italy-first-wave.zarr -o results/italy-first-wave.html

test: $(VENV)/.test
	$(BIN)/pytest $(QUICK)

test-slow: $(VENV)/.test
	$(BIN)/pytest -q -m slow

# pip cannot choose lowest versions, and uv can. Another numba must not share the compiled code.
test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR="$(abspath $(LOWEST))/numba" $(LOWEST)/bin/pytest $(QUICK)

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install -q uv
	$(LOWEST)/bin/uv pip compile -q --python $(LOWEST) --resolution lowest --no-deps \
		--extra s3 --extra jobqueue -o $(LOWEST)/pins.txt pyproject.toml
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST) --compile-bytecode \
		-c $(LOWEST)/pins.txt -e ".[test]"
	@touch $@

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each part is a process of its own, so that none inherits another's caches. The pages need .test.
bench: $(VENV)/.test $(VENV)/.bench
	@$(BIN)/python benchmarks/engines.py
	@$(BIN)/python benchmarks/compiling.py
	@$(BIN)/python benchmarks/populations.py
	@$(BIN)/python benchmarks/random_models.py --first 200 --models 30 --limit 1.5 \
		--calls cohort,exact,auto --worst 0
	@$(BIN)/python benchmarks/tracing.py
	@$(BIN)/python benchmarks/forecast_accuracy.py speed
	@$(BIN)/python benchmarks/reading.py
	@$(BIN)/python benchmarks/searches.py
	@$(BIN)/python benchmarks/pages.py
	@$(BIN)/python benchmarks/cuts.py
	@$(BIN)/python benchmarks/sweeps.py

paper: $(VENV)/.base
	$(BIN)/python -m hawkesflow.paper --out results \
		$(if $(DATA),--data "$(DATA)") $(if $(MOBILITY),--mobility "$(MOBILITY)")

pictures: $(VENV)/.test
	PYTHONPATH=tests $(BIN)/python docs/pictures.py

# Records what is installed. Run it on the oldest Python that the project supports.
pins: $(VENV)/.test $(VENV)/.lint $(VENV)/.bench
	$(BIN)/pip list --format=freeze --exclude hawkesflow --exclude pip --exclude setuptools > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hawkesflow needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q $(PINS) -e .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install -q $(PINS) -e ".[$*]"
	@touch $@
