# Each target sets up what it needs in .venv. Choose another interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

# The public HTTP caching suite. Without npm it is not installed, and its tests skip.
SUITE := $(VENV)/node_modules/http-cache-tests
export HTTP_CACHE_TESTS ?= $(abspath $(SUITE))

# The oldest cachetools that the classes must work with.
OLDEST := $(VENV)/oldest
export OLDEST_CACHETOOLS ?= $(abspath $(OLDEST))

.PHONY: demo test lint bench clean

demo: $(VENV)/demo.ready
	$(BIN)/socialcache demo

test: $(VENV)/test.ready $(OLDEST) $(if $(shell command -v npm),$(SUITE))
	$(BIN)/pytest --numprocesses 3 --dist loadfile -ra

lint: $(VENV)/test.ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The classes' speed and memory: compiled, and then as plain Python.
bench: $(VENV)/bench.ready
	SOCIALCACHE_COMPILE=1 $(BIN)/pip install --quiet --no-deps --upgrade --target $(VENV)/compiled .
	PYTHONPATH=$(VENV)/compiled $(BIN)/pytest benchmarks --benchmark-quiet
	$(BIN)/pytest benchmarks --benchmark-quiet

clean:
	rm -rf $(VENV)

EXTRAS_demo := proxy
EXTRAS_test := proxy,redis,test
EXTRAS_bench := proxy,redis,bench

$(VENV)/%.ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$(EXTRAS_$*)]'
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(OLDEST): | $(BIN)/pip
	$(BIN)/pip install --quiet --target $@ cachetools==5.3.0

$(SUITE): | $(BIN)/pip
	npm install --prefix $(VENV) --no-save --no-audit --no-fund --ignore-scripts --loglevel error http-cache-tests@0.4.5
