PYTHON ?= python3
BIN := .venv/bin
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 NUMBA_NUM_THREADS=1

# On arrays as small as the tests', compiling MNE's own kernels costs more than it saves.
PYTEST := $(ONE_THREAD) MNE_USE_NUMBA=false $(BIN)/pytest -q -n auto --maxprocesses 4 --durations 10

# The tests start Python a dozen times. Without bytecode, each start compiles MNE and SciPy anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs examples test long suite lint browser accuracy trust rules bench

demo: .venv/installed
	$(BIN)/quietbeam demo

docs: .venv/installed-docs
	rm -rf build/site
	$(BIN)/sphinx-build -q --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

# Writes the output and the pictures of the examples into the docs.
examples: .venv/installed-dev browser
	$(ONE_THREAD) $(BIN)/python -m docs.tools.refresh

test:
	$(MAKE) -j2 .venv/installed-dev browser
	$(MAKE) -j3 lint suite docs

suite: .venv/installed-dev browser
	$(PYTEST) --dist loadfile -m "not long"

long: .venv/installed-dev browser
	$(PYTEST) --dist worksteal -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Reports are tested in Chromium. Where it cannot be installed from here, those tests skip.
browser:
	@{ command -v chromium || command -v chromium-browser || command -v google-chrome; } >/dev/null \
		|| [ "$$(id -u)" != 0 ] \
		|| ! command -v apt-get >/dev/null || { apt-get update -qq && apt-get install -y -qq chromium; }

# The tests, with the lowest versions that pyproject.toml allows. TESTS may name some of them.
.PHONY: lowest
lowest: .venv-lowest/installed browser
	$(ONE_THREAD) MNE_USE_NUMBA=false NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/numba \
		.venv-lowest/bin/pytest -q $(or $(TESTS),-n auto --maxprocesses 4 --dist loadfile)

.venv-lowest/installed: pyproject.toml tests/lowest.py
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python tests/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install -q --no-compile -c .venv-lowest/constraints.txt -e ".[dev]"
	touch $@

accuracy: .venv/installed-dev
	$(BIN)/python -m pip install -q -e ".[bench]"
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.real
	$(BIN)/python -m benchmarks.time_courses
	$(BIN)/python -m benchmarks.maps

trust: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python -m benchmarks.trust

rules: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python -m benchmarks.rules

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed
	$(ONE_THREAD) $(BIN)/python -m benchmarks.rest
	$(BIN)/python benchmarks/forward.py
	$(ONE_THREAD) $(BIN)/python benchmarks/mri.py
	$(ONE_THREAD) $(BIN)/python -m benchmarks.names

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[docs]"
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev]"
	touch $@ .venv/installed .venv/installed-docs
