PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
BROWSER_READY := .venv/browser
PYTEST := $(BIN)/python -m pytest --numprocesses 2

ifneq ($(wildcard ../shared/reference),)
export ADJUST_REFERENCE_DATA ?= $(abspath ../shared/reference)
endif

.PHONY: demo test test-slow lint bench setup

demo: $(READY)
	$(BIN)/adjust run networks/monitoring/network.toml -o demo.html

test: $(BROWSER_READY)
	$(PYTEST) -m "not slow" $(TEST_OPTIONS)

test-slow: $(BROWSER_READY)
	$(PYTEST) -m slow $(TEST_OPTIONS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks $(BENCH_OPTIONS)

setup: $(READY)

$(READY): pyproject.toml .ci/setup
	PYTHON=$(PYTHON) sh .ci/setup
	touch $@

$(BROWSER_READY): $(READY)
	sh .ci/setup browser
	touch $@
