PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint paper calibration power public-data bench

demo: $(VENV)/.server
	$(BIN)/hushtally demo

test: lint
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

paper calibration power: $(VENV)/.test
	$(BIN)/python -m studies.$@

public-data: $(VENV)/.test
	$(INSTALL) --group public-data
	$(BIN)/python -m studies.public_data

bench: $(VENV)/.peers
	$(BIN)/python -m benchmarks

$(VENV)/.server: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) 'pip>=25.1'
	$(INSTALL) --editable '.[server]'
	touch $@

$(VENV)/.test: $(VENV)/.server
	$(INSTALL) --editable '.[server,postgres]' --group test
	touch $@

$(VENV)/.peers: $(VENV)/.test
	$(INSTALL) --group peers
	touch $@
