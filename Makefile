# make demo, make test and make lint each set up .venv first, and again when the dependencies change.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
# The processes share the cores, so each keeps its linear algebra on one.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-operations lint install constraints

demo: $(INSTALLED)
	$(BIN)/povertymap demo demo

test: $(INSTALLED)
	$(PYTEST) -m 'not operations'

test-operations: $(INSTALLED)
	$(PYTEST) -m operations

lint: $(INSTALLED)
	.ci/lint

install: $(INSTALLED)

# Pins the newest releases that work together. uv.lock lists hosts, so it is not kept.
constraints: $(INSTALLED)
	$(BIN)/uv export --quiet --upgrade --all-extras --no-hashes --no-emit-project --no-header --no-annotate > constraints.txt
	rm -f uv.lock

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "povertymap needs Python 3.11 or later: run make with PYTHON=/path/to/python")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable '.[dev]'
	touch $@
