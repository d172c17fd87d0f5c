# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test coverage lint bench

demo: .venv/demo
	$(BIN)/relclust demo

# One process compiles the kernels first, so that the test workers do not each do it.
test: .venv/dev
	$(BIN)/python -c "from relclust.api.compiling_ahead import load_kernels; load_kernels()"
	$(BIN)/python -m pytest -q -n auto $(TESTS)

# The lines that no test runs. Compiled kernels are not traced, and so count as missed.
coverage:
	$(MAKE) test TESTS="--cov=relclust $(TESTS)"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/mypy

bench: .venv/bench
	$(BIN)/python -m benchmarks $(NAMES)

.venv/demo .venv/dev .venv/bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$(@F)]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
