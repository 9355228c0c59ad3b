BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

# The first Python from 3.12 to 3.14, on the PATH or in pyenv. `make env PYTHON=...` chooses another.
CANDIDATES := python3.13 python3.12 python3.14 python3 \
	$(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.1[234]*/bin/python)
PYTHON ?= $(shell for p in $(CANDIDATES); do \
	$$p -c 'import sys, ensurepip; sys.exit(not (3, 12) <= sys.version_info[:2] <= (3, 14))' 2>/dev/null \
	&& echo $$p && break; done)

.PHONY: env run test lint docs notebooks bench lock

env: .venv/.ready

.venv/.ready: requirements.lock pyproject.toml
	@test -n "$(PYTHON)" || { echo "qgfem needs Python 3.12 to 3.14 with venv: install one, or give PYTHON=/its/path" >&2; exit 1; }
	@command -v $(or $(CC),cc) >/dev/null || { echo "qgfem needs a C compiler: install gcc" >&2; exit 1; }
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --require-hashes -r requirements.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --editable .
	$(BIN)/python -m compileall -q qgfem forms
	touch $@

run: env
	$(BIN)/qgfem run case1 --nx 16 --time-scheme coupled --end-time 60 --out runs/first --overwrite

test: env
	$(BIN)/pytest -n 2 --dist worksteal

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: env
	$(BIN)/python docs/keys.py
	$(BIN)/mkdocs build
	$(BIN)/python docs/examples.py

notebooks: env
	$(BIN)/jupytext --to ipynb --set-kernel python3 --execute demos/[1-9]_*.py

bench: env
	$(BIN)/python benchmarks/speed.py $(ARGS)

lock:
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dolfinx --extra mesh --extra notebooks --group dev \
		--python-version 3.12 --generate-hashes --no-header --no-annotate -o requirements.lock
