# Each target installs what it needs: Debian packages if any are missing, and Python's into .venv.
BIN := .venv/bin
OUT ?= results/demo-$(shell date +%Y%m%d-%H%M%S)
CPP = $(shell find plugin/hook ns3_patches srsran_adapter tests examples -type f \
	\( -name '*.h' -o -name '*.cc' -o -name '*.c' \) 2>/dev/null)
# These run again with every array index checked, and leave the first run's JUnit file alone.
KERNEL_TESTS = tests/cell tests/estimate tests/policies/test_any_cell.py tests/policies/test_user.py \
	tests/agent/test_report_fuzz.py tests/allocate/test_grants.py tests/allocate/test_waitlist.py
# These need neither ns-3 nor a C++ build.
QUICK_TESTS = $(wildcard tests/test_*.py \
	$(addprefix tests/,allocate cell estimate lte policies results traffic))
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1
# Container images often set this. Each of the tests' many processes would then start seconds later.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint proto

demo:
	@ci/setup.sh run
	$(BIN)/ulsched demo --out "$(OUT)"

quick:
	@ci/setup.sh test
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest -n 2 --dist loadfile $(QUICK_TESTS) $(PYTEST_ARGS)

# More workers than a small machine has cores, since tests often wait for a build or a timeout.
test: lint
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest -n 4 --dist loadfile $(PYTEST_ARGS)
ifndef PYTEST_ARGS
	PYTEST_ADDOPTS= NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 --dist loadfile $(KERNEL_TESTS)
endif

lint:
	@ci/setup.sh test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)

# After a change to the schema. Debian 12's protoc writes code that every supported protobuf reads.
proto:
	protoc -Iproto --python_out=plugin/ulsched/agent --pyi_out=plugin/ulsched/agent ulsched.proto
