BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

# Any Python starts the set-up. INSTALLER=micromamba, mamba, conda or rattler chooses what installs.
PYTHON ?= $(shell command -v python3 || command -v python)

.PHONY: env run test lint keys docs notebooks bench lock

INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps

env: .venv/.ready

.venv/.conda: environment.yml $(filter-out environment/pypi%,$(wildcard environment/*.lock))
	@test -n "$(PYTHON)" || { echo "qgfem needs some Python 3: install one, or give PYTHON=/its/path" >&2; exit 1; }
	$(PYTHON) environment/install.py
	touch $@

# What a run needs. The next two add what only the tests, the notebooks and the manual need.
.venv/.runs: .venv/.conda environment/pypi-run.lock pyproject.toml
	$(INSTALL) --compile-bytecode --require-hashes -r environment/pypi-run.lock
	$(INSTALL) --no-build-isolation --editable .
	$(BIN)/python -m compileall -q qgfem forms meshes
	touch $@

.venv/.torch: .venv/.conda
	$(PYTHON) environment/install.py torch
	touch $@

.venv/.ready: .venv/.runs .venv/.torch environment/pypi.lock
	$(INSTALL) --compile-bytecode --require-hashes -r environment/pypi.lock
	touch $@

run: .venv/.runs
	$(BIN)/qgfem run case1 --nx 16 --time-scheme coupled --end-time 60 --out runs/first --overwrite

test: env
	$(BIN)/pytest -n 2 --dist worksteal

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

keys: env
	$(BIN)/python docs/keys.py
	$(BIN)/python docs/reference.py

docs: keys
	$(BIN)/mkdocs build
	$(BIN)/python docs/examples.py

notebooks: env
	$(BIN)/jupytext --to ipynb --set-kernel python3 --execute demos/[1-9]_*.py

bench: env
	$(BIN)/python benchmarks/speed.py $(ARGS)

lock: .venv/.conda
	$(BIN)/uv run --quiet --no-project --isolated --python $(BIN)/python --with py-rattler python environment/lock.py conda $(PLATFORMS)
	$(MAKE) .venv/.torch
	$(BIN)/python environment/lock.py pypi
