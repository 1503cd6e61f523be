# Needs Python 3.10 or later, Rust, a C compiler and make. Everything else is installed into .venv.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
EXTENSION := python/polars_setar/_kernels/_kernels.abi3.so
PYTEST := $(BIN)/python -m pytest --numprocesses=auto --dist=loadfile
OLDEST := $(VENV)/oldest

.PHONY: demo dev-env test test-skipped test-oldest test-chronos lint bench-env chronos-env study-env dist check-dist

demo: $(VENV)/demo.installed $(EXTENSION)
	$(BIN)/python examples/demo.py

dev-env: $(VENV)/dev.installed $(EXTENSION)

test: dev-env
	MAKEFLAGS= cargo test --locked --lib
	$(PYTEST)

# Those that the last run skipped, as for want of the datasets.
test-skipped: dev-env
	$(PYTEST) --last-skipped

# conftest.py lists the tests that these versions could change. Later PyArrows refuse NumPy 1.
test-oldest: dev-env
	test -d $(OLDEST) || $(BIN)/python -m pip install -q --target $(OLDEST) --no-deps \
		polars==1.39.0 polars-runtime-32==1.39.0 numpy==1.26.0 pyarrow==17.0.0 scipy==1.13.1
	PYTHONPATH=$(abspath $(OLDEST)) $(BIN)/python -c "import numpy, polars; print('NumPy', numpy.__version__, 'Polars', polars.__version__)"
	PYTHONPATH=$(abspath $(OLDEST)) $(PYTEST) -m polars

# Installs PyTorch, and downloads the weights of Chronos-2. Without the variable these tests skip.
test-chronos: chronos-env
	POLARS_SETAR_TEST_CHRONOS=1 $(BIN)/python -m pytest tests/test_chronos.py

lint: dev-env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	cargo fmt --check
	MAKEFLAGS= PYO3_PYTHON=$(abspath $(BIN)/python) cargo clippy --locked --all-targets --all-features -- -D warnings

bench-env: $(VENV)/bench.installed $(EXTENSION)

chronos-env: $(VENV)/chronos.installed $(EXTENSION)

study-env: $(VENV)/study.installed $(EXTENSION)

dist: $(VENV)/demo.installed
	rm -rf dist
	$(BIN)/maturin build --release --locked --strip --out dist
	$(BIN)/maturin sdist --out dist

check-dist: dist
	$(BIN)/python .ci/check_dist.py

$(VENV)/%.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q "pip>=25.1"
	$(BIN)/python -m pip install -q --group $*
	touch $@

$(EXTENSION): Cargo.toml Cargo.lock $(shell find src -name '*.rs') $(VENV)/demo.installed
	@echo "Compiling the Rust kernels, which takes a few minutes the first time"
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m pip install -q --no-build-isolation --no-deps -e .
	touch $@

.PRECIOUS: $(VENV)/%.installed
