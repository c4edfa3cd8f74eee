# Every target builds what it needs in .venv, with the versions that constraints.txt fixes.
PYTHON ?= python3
EXTRAS ?= dev
JOBS ?= 2
CONSTRAINTS ?= constraints.txt

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install -qq --disable-pip-version-check -c $(CONSTRAINTS) -e
PYTEST := $(BIN)/python -m pytest -q -n $(JOBS) --dist worksteal

.PHONY: help demo test test-slow lint docs install

help:
	@echo "make demo       decompose Card's schooling data with the default learner"
	@echo "make test       the quick tests; those that need R are skipped without it"
	@echo "make test-slow  the manual's examples, the vignettes and the installed package"
	@echo "make lint       ruff, mypy and the direction of imports"
	@echo "make docs       build the manual in site/"
	@echo "make install    only build .venv; EXTRAS=\"dev r\" adds rpy2, which needs R"

demo: .venv/.installed
	@$(BIN)/python -m crrr

test: .venv/.installed-test
	$(PYTEST) -m "not slow"

test-slow: .venv/.installed-test
	$(PYTEST) -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

install: $(EXTRAS:%=.venv/.installed-%)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "crrr needs Python 3.11 or later. Name one, as in: make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing crrr in .venv. The first time takes a few minutes."
	@$(INSTALL) .
	@touch $@

.venv/.installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing crrr[$*] in .venv. The first time takes a few minutes."
	@$(INSTALL) ".[$*]"
	@touch $@ .venv/.installed
