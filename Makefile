# `make help` lists the targets. Each sets up .venv first, so Python 3.11+ and make are all that is needed.

PYTHON ?= python3
FORMAT ?= png
VENV ?= .venv
BIN := $(VENV)/bin
STOCHPOP := $(BIN)/stochpop

PAPERS := allee predator-prey blowflies logistic eco-epidemic
SOURCES := $(shell find stochpop -name '*.py' -o -name '*.yaml')
# A stamp names the format, so that asking for another one redraws.
stamps = $(patsubst experiments/%.yaml,figures/%/.made-$(FORMAT),$(wildcard experiments/$(1)))

.DEFAULT_GOAL := help
.DELETE_ON_ERROR:
.PHONY: help demo test lint bench figures sweeps pictures clean $(PAPERS:%=figures-%)

help:
	@echo "make demo       simulate the Selous wild dogs"
	@echo "make test       run the tests"
	@echo "make lint       run ruff, mypy and the check of the imports"
	@echo "make bench      run the benchmarks (about half an hour)"
	@echo "make figures    draw every figure of the papers into figures/ (FORMAT=png, pdf or svg)"
	@echo "make figures-P  draw those of one paper: $(PAPERS)"
	@echo "make sweeps     run the bundled sweeps into figures/"
	@echo "make pictures   redraw the pictures in docs/"
	@echo "make clean      remove figures/ and the caches of the development tools"

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.with-%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@

demo: $(VENV)/.base
	$(STOCHPOP) simulate selous

test: $(VENV)/.with-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks

figures: $(PAPERS:%=figures-%)
$(foreach paper,$(PAPERS),$(eval figures-$(paper): $(call stamps,$(paper)/*-figure-*.yaml)))
sweeps: $(call stamps,*/*-sweep-*.yaml)

figures/%/.made-$(FORMAT): experiments/%.yaml $(SOURCES) | $(VENV)/.base
	$(STOCHPOP) run $< --out $(@D) --plot-format $(FORMAT) --quiet
	@rm -f $(@D)/.made-*
	@touch $@

pictures: $(VENV)/.base
	$(BIN)/python docs/pictures/draw.py

clean:
	rm -rf figures .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache
