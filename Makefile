PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
BROWSER_READY := .venv/browser
PYTEST := $(BIN)/python -m pytest --numprocesses 2
LOWEST := .environments/lowest
WINDOWS := .environments/windows
# Neither of those two environments has CHOLMOD or a browser.
PORTABLE := -m "not slow" -k "not cholmod" --ignore tests/report/test_page.py
# The tests that lean most on the libraries: files, tables, exports, graphs and the examples of the docstrings.
LOWEST_TESTS := adjust tests/test_systems.py tests/cli/test_run.py tests/export/test_exports.py \
	tests/formats/stored/test_checksums.py tests/promises/test_stored.py tests/tables/test_tables.py \
	tests/report/test_text.py tests/network/quality/test_misclosures.py

ifneq ($(wildcard ../shared/reference),)
export ADJUST_REFERENCE_DATA ?= $(abspath ../shared/reference)
endif

.PHONY: demo test test-slow test-lowest test-windows lint bench setup

demo: $(READY)
	$(BIN)/adjust run networks/monitoring/network.toml -o demo.html

test: $(BROWSER_READY)
	$(PYTEST) -m "not slow" $(TEST_OPTIONS)

test-slow: $(BROWSER_READY)
	$(PYTEST) -m slow $(TEST_OPTIONS)

test-lowest: $(LOWEST)/ready
	PYTHONPATH="$(CURDIR)" $(LOWEST)/bin/python -m pytest --numprocesses 2 $(PORTABLE) $(LOWEST_TESTS) $(TEST_OPTIONS)

test-windows: $(WINDOWS)/ready
	bash .ci/windows -m pytest $(PORTABLE) $(TEST_OPTIONS)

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

$(LOWEST)/ready: pyproject.toml .ci/requirements.py | $(READY)
	$(BIN)/python -m venv --clear $(LOWEST)
	$(BIN)/python .ci/requirements.py --lowest dask dxf pls test > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check -r $(LOWEST)/requirements.txt
	touch $@

$(WINDOWS)/ready: pyproject.toml .ci/requirements.py .ci/windows | $(READY)
	bash .ci/windows --install
	touch $@
