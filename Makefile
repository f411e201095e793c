# Every target sets up what it needs, given only Python 3.11+ and make.
PYTHON ?= python3
BIN := .venv/bin
# Stubs demand the generator's version or newer, so they come from the oldest gRPC we support.
PROTOC := .venv-protoc/bin/python -m grpc_tools.protoc -Isecagg/wire=proto
NUMERICAL := tests/estimators tests/sites/test_awkward_data.py tests/simulation/test_replication.py \
	tests/results/test_attributes.py tests/results/test_ranks.py tests/results/test_rounding.py \
	tests/released/test_exact_release.py

.PHONY: demo test test-second-kernel test-wheel lint stubs check-stubs bench

demo: .venv/.runtime
	$(BIN)/secagg demo --out out/demo

# Where PYTHONDONTWRITEBYTECODE is set, each party's process would compile the source again.
test: .venv/.dev
	$(BIN)/python -m compileall -q secagg estimators sites
	$(BIN)/pytest -n 2 --dist worksteal

test-second-kernel: .venv/.dev
	$(BIN)/python -m tests.second_kernel -n 2 --dist worksteal $(NUMERICAL)

test-wheel:
	PYTHON=$(PYTHON) tests/wheel.sh

lint: .venv/.dev check-stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev .venv-flower/.ready .venv-flare/.ready
	$(BIN)/python -m benchmarks.performance

stubs: OUT = .
stubs: .venv-protoc/.ready
	$(PROTOC) --python_out=$(OUT) --pyi_out=$(OUT) proto/*.proto
	$(PROTOC) --grpc_python_out=$(OUT) proto/secagg.proto

check-stubs:
	rm -rf build/stubs && mkdir -p build/stubs
	$(MAKE) stubs OUT=build/stubs
	diff -r -x __init__.py -x __pycache__ build/stubs/secagg/wire secagg/wire

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/.runtime

# These pins conflict with ours and with each other, so each has an environment of its own.
.venv-protoc/.ready: PACKAGES = grpcio-tools==1.66.2
.venv-flower/.ready: PACKAGES = flwr==1.42.0
.venv-flare/.ready: PACKAGES = nvflare==2.9.0 tenseal==0.3.18
.venv-%/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $(PACKAGES)
	touch $@
