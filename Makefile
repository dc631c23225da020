PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# The exit code of har when a dataset is not on disk and cannot be downloaded.
DATA_UNAVAILABLE := 3

.PHONY: demo test lint install

demo: $(INSTALLED)
	@$(BIN)/python -m har.train model=hatrnet dataset=sbhar; code=$$?; \
	if [ $$code -ne $(DATA_UNAVAILABLE) ]; then exit $$code; fi; \
	echo; \
	echo "SBHAR cannot be had here, so the demo uses SIMULATED data (dataset=demo) instead."; \
	echo; \
	$(BIN)/python -m har.train model=hatrnet dataset=demo
	@echo
	@echo "To open the UI:  $(BIN)/python -m har.ui"

test: $(INSTALLED)
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 14) or sys.exit(\
	"har needs Python 3.11, 3.12 or 3.13. Name one, as in: make PYTHON=python3.12 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv, which takes a few minutes."
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	@touch $@
