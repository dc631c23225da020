PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --constraint constraints.txt
# What running har needs, and what testing it needs as well.
TO_RUN := .venv/.to-run
TO_TEST := .venv/.to-test
# On Linux, PyPI's torch brings 3 GB of CUDA libraries. Without an NVIDIA GPU, this index has a
# build that needs none. `make TORCH_INDEX=` takes PyPI's regardless.
ifeq ($(shell uname -s)$(shell command -v nvidia-smi),Linux)
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu
endif
# The exit code of har when a dataset is not on disk and cannot be downloaded.
DATA_UNAVAILABLE := 3
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

.PHONY: demo test test-quick lint install

demo: $(TO_RUN)
	@$(BIN)/python -m har.train dataset=sbhar; code=$$?; \
	if [ $$code -ne $(DATA_UNAVAILABLE) ]; then exit $$code; fi; \
	echo; \
	echo "SBHAR cannot be had here, so the demo uses SIMULATED data (dataset=demo) instead."; \
	echo; \
	$(BIN)/python -m har.train dataset=demo
	@echo
	@echo "To open the UI:  $(BIN)/python -m har.ui"

test: $(TO_TEST)
	$(PYTEST)

test-quick: $(TO_TEST)
	$(PYTEST) @tests/quick.txt

lint: $(TO_TEST)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(TO_TEST)

$(TO_RUN): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 14) or sys.exit(\
	"har needs Python 3.11, 3.12 or 3.13. Name one, as in: make PYTHON=python3.12 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv, which takes a few minutes."
ifneq ($(TORCH_INDEX),)
	$(PIP) --index-url $(TORCH_INDEX) --retries 1 --no-deps torch || \
	echo "The CPU build of torch cannot be had, so PyPI's is installed, which may be 3 GB."
endif
	$(PIP) --editable .
	@touch $@

$(TO_TEST): $(TO_RUN)
	$(PIP) --editable ".[dev]"
	@touch $@
