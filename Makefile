PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python bootstrap/install.py

.PHONY: demo test test-deploy wheel-demo lint docs install models accuracy benchmark constraints needs-data

demo: install
	$(BIN)/holterqc demo

test: $(VENV)/.with-dev
	$(BIN)/holterqc compile
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --ignore tests/deploy

# On real servers, which CI installs. Those that are missing are skipped. Network namespaces need root.
test-deploy: $(VENV)/.with-dev
	$(BIN)/holterqc compile
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile tests/deploy

# As a user would: from the wheel, in an environment of its own, outside the checkout.
wheel-demo: $(VENV)/.with-dev
	set -e; folder=$$(mktemp -d); trap 'rm -rf "$$folder"' EXIT; \
	$(BIN)/hatchling build --target wheel --directory "$$folder"; \
	$(PYTHON) -m venv "$$folder/venv"; \
	"$$folder/venv/bin/python" bootstrap/install.py "$$folder"/*.whl; \
	cd "$$folder"; venv/bin/python --version; venv/bin/holterqc demo; venv/bin/holterqc verify holterqc-demo

lint: $(VENV)/.with-dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npx eslint --max-warnings 0 flows

docs: $(VENV)/.with-dev
	$(BIN)/mkdocs build --strict

install: $(VENV)/.installed

models: needs-data $(VENV)/.with-models
	$(BIN)/python -m holterqc_model_building "$(HOLTERQC_DATA)" pipeline/holterqc/models

accuracy: needs-data $(VENV)/.with-benchmark
	$(BIN)/python benchmarks/accuracy.py "$(HOLTERQC_DATA)"

benchmark: needs-data $(VENV)/.with-benchmark $(VENV)/.with-dev
	$(BIN)/python benchmarks/cost.py "$(HOLTERQC_DATA)"

# Pins the newest versions that work together, for every supported Python.
constraints: $(VENV)/.with-dev
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --upgrade \
		--no-header --no-annotate --quiet --output-file constraints.txt

needs-data:
	@test -d "$(HOLTERQC_DATA)" || { echo "Set HOLTERQC_DATA to the public records: see docs/accuracy.md."; exit 2; }

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "holterqc needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL)
	@touch $@

$(VENV)/.with-%: $(VENV)/.installed
	$(INSTALL) $*
	@touch $@

node_modules/.installed: package.json package-lock.json
	npm ci --ignore-scripts --no-audit --no-fund
	@touch $@
