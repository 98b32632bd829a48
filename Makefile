# Every target works alone in a fresh clone: the first one creates .venv.
#   make test ARGS="tests/planner -x"    make bench ARGS=NAME    make demo PYTHON=python3.12

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALLED := $(VENV)/.installed
FLOORS := $(VENV)/floors
PYTEST := -m pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder
QUICK := not ray and not slow

.PHONY: demo install bytecode quick test floors lint typecheck bench mutations stub

# Two test processes fill both cores, and BLAS threads that wait for a core are very slow.
quick test floors: export OMP_NUM_THREADS = 1

demo: $(INSTALLED)
	"$(BIN)/d2dcache" run d2dcache/examples/demo.toml $(ARGS)

install: $(INSTALLED)

# The tests start hundreds of processes. Under PYTHONDONTWRITEBYTECODE each would compile the source.
bytecode: $(INSTALLED)
	@"$(BIN)/python" -m compileall -q d2dcache agents coordinator protocol

quick: bytecode
	"$(BIN)/python" $(PYTEST) -m "$(QUICK)" $(ARGS)

test: bytecode
	"$(BIN)/python" $(PYTEST) $(ARGS)

# The quick tests and a few on Ray, with each dependency at the oldest version that is allowed.
floors:
	$(PYTHON) -m venv "$(FLOORS)"
	sed -n '/^dependencies = /,/^]/s/^ *"\([^>]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml >"$(FLOORS)/pins"
	"$(FLOORS)/bin/python" -m pip install --quiet --disable-pip-version-check \
		--constraint "$(FLOORS)/pins" --editable . \
		hypothesis pandas polars pytest pytest-xdist "setuptools>=70.1"
	NUMBA_CACHE_DIR="$(abspath $(FLOORS))/numba" "$(FLOORS)/bin/python" $(PYTEST) \
		-m "$(QUICK) or oldest_ray" $(ARGS)

lint: $(INSTALLED)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .

typecheck: $(INSTALLED)
	"$(BIN)/mypy"

bench: $(INSTALLED)
	"$(BIN)/python" -m benchmarks $(ARGS)

mutations: $(INSTALLED)
	"$(BIN)/python" -m tests.mutation $(ARGS)

stub: $(INSTALLED)
	"$(BIN)/python" -m tests.api.stub
	"$(BIN)/ruff" format --quiet d2dcache/__init__.pyi

$(INSTALLED): constraints.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "d2dcache needs Python 3.11 or newer; try: make PYTHON=python3.11" >&2; exit 1; }
	test -x "$(BIN)/pip" || $(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check \
		--constraint constraints.txt --editable ".[dev]"
	@touch $@
