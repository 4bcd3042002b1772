PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP_FLAGS := --quiet --no-compile --constraint constraints.txt

# The install compiles nothing, so with this set every process would compile torch again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint stubs clean

demo: $(VENV)/.demo
	$(BIN)/semipfl demo $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	PYTHON=$(BIN)/python scripts/stubs.sh --check

stubs: $(BIN)/python
	PYTHON=$(BIN)/python scripts/stubs.sh

clean:
	rm -rf $(VENV) .tools build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo $(VENV)/.dev: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing semipfl[$*] into $(VENV). The first time takes a few minutes."
	sh scripts/install_torch.sh $(BIN)/python $(PIP_FLAGS)
	$(BIN)/python -m pip install $(PIP_FLAGS) --editable '.[$*]'
	@touch $@
