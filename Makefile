VENV ?= .venv
# On Windows, make needs a POSIX shell, such as Git Bash.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
else
PYTHON ?= python3
BIN := $(VENV)/bin
endif
RUNNABLE := $(VENV)/.runnable
READY := $(VENV)/.installed
# Two processes of one thread each. tests/conftest.py keeps tests that share a fixture in one.
# The many processes that tests start share their bytecode, even where that is turned off.
PYTEST := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 POLARS_MAX_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup
# The tests of kernels against their libraries, but for one that starts another process.
KERNEL_TESTS := $(patsubst %,tests/models/test_%.py,boosting boosting_kernel forest linear components vasa lightgbm network_kernels) \
	tests/evaluation tests/portfolios -k "not without_wide_vectors"
# Where test-arm and test-image keep their downloads.
DOWNLOADS ?= /var/tmp/hyperlens

.PHONY: run test test-quick test-cluster test-avx2 test-arm test-image soak lint bench bench-long replicate

run: $(RUNNABLE)
	$(BIN)/hyperlens run study/quickstart.yaml

test: lint
	$(PYTEST) -m "not cluster"

test-quick: $(READY)
	$(PYTEST) -m "not slow and not cluster"

test-cluster: $(READY)
	$(BIN)/pytest -m cluster

test-avx2: $(READY)
	tests/platforms/avx2.sh env $(PYTEST) $(KERNEL_TESTS)

test-arm:
	tests/platforms/arm.sh $(DOWNLOADS)/arm $(KERNEL_TESTS)

test-image:
	tests/platforms/image.sh $(DOWNLOADS)/image $(BUILD_FLAGS)

soak: $(READY)
	$(BIN)/pytest -s tests/cluster/soak.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks

bench-long: $(READY)
	$(BIN)/python -m benchmarks memory scaling reading daily wide external specifications throughput scheduling

replicate: $(READY)
	$(BIN)/python -m benchmarks vasa drifting volatility coverage snooping skill haircuts designs novelty

# Installs the package, with the extras that are given.
define install
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hyperlens needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".$(1)"
	@# XGBoost's NCCL package may have overwritten the library of torch's.
	$(BIN)/python -m hyperlens.models.gpu.nccl | while read -r pin; do $(BIN)/pip install --quiet --force-reinstall --no-deps "$$pin"; done
	touch $(RUNNABLE) $@
endef

$(RUNNABLE): pyproject.toml constraints.txt
	$(call install,)

$(READY): pyproject.toml constraints.txt
	$(call install,[dev])
