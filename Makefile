# Each target makes .venv and installs what it needs.
#   PYTHON=path   the interpreter that makes .venv (default: the first 3.11 or later on PATH)
#   INSTALL=      use .venv as it is; a file named .venv/no-install does the same for good
#   ARGS=...      passed to pytest or to the benchmarks

VENV := .venv
BIN := $(VENV)/bin
PACKAGES := backtest data estimators optimizers strategies

# A candidate is run, not just found: a version manager's shim may have nothing behind it.
PYTHON ?= $(shell for name in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$name && break; done)
INSTALL ?= $(if $(wildcard $(VENV)/no-install),,yes)
installed = $(if $(INSTALL),$(VENV)/installed-$(1))

.PHONY: demo test lint docs benchmark
.NOTPARALLEL:

demo: $(call installed,runtime)
	$(BIN)/thetafolio demo --overwrite

test: $(call installed,test)
	$(BIN)/pytest -n auto $(ARGS)

# mypy needs a folder that bears the package's name.
lint: $(call installed,lint)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	@mkdir -p .mypy-root && ln -sfn .. .mypy-root/thetafolio
	MYPYPATH=.mypy-root $(BIN)/mypy $(PACKAGES:%=-p thetafolio.%) -m thetafolio.__main__

# The docstrings are read from a folder that bears the package's name, and holds nothing else.
docs: $(call installed,docs)
	@mkdir -p build/source/thetafolio && touch build/source/thetafolio/__init__.py
	@ln -sf $(PACKAGES:%=../../../%) build/source/thetafolio
	$(BIN)/mkdocs build
	@echo "Open build/manual/index.html"

benchmark: $(call installed,benchmark)
	$(BIN)/python -m benchmarks $(ARGS)

# pip is the last thing that venv writes, so an attempt that failed is made again.
$(BIN)/pip:
	$(or $(PYTHON),$(error No Python 3.11 or later is on PATH. Install one or set PYTHON=path)) -m venv $(VENV)

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter-out runtime,$*),[$*])'
	@touch $@
