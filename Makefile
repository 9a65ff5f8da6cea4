PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python bootstrap/install.py

.PHONY: demo test test-quick test-deploy test-lowest wheel-demo lint docs install models accuracy benchmark constraints needs-data

demo: install
	$(BIN)/holterqc demo

# The workers take the files in the order of tests/conftest.py, the costliest first.
PYTEST = $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder --ignore tests/deploy

test: $(VENV)/.with-dev
	$(BIN)/holterqc compile
	$(PYTEST)

# No data, browser or server. tests/conftest.py marks the slow tests by what they need.
test-quick: $(VENV)/.with-dev
	$(BIN)/holterqc compile
	$(PYTEST) -m "not slow"

# On real servers, which CI installs. Those that are missing are skipped. Network namespaces need root.
test-deploy: $(VENV)/.with-dev
	$(BIN)/holterqc compile
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile tests/deploy

# As a user would: a wheel and an empty environment, in a temporary folder outside the checkout.
IN_NEW_ENVIRONMENT = set -e; folder=$$(mktemp -d); trap 'rm -rf "$$folder"' EXIT; unset PYTHONDONTWRITEBYTECODE; \
	$(BIN)/hatchling build --target wheel --directory "$$folder"; wheel=$$(echo "$$folder"/*.whl); \
	$(PYTHON) -m venv "$$folder/venv"; python="$$folder/venv/bin/python"; "$$python" --version
# Prefect's history stays in that folder, since an earlier Prefect may not open the database of a later one.
DEMO = (cd "$$folder"; PREFECT_HOME=prefect venv/bin/holterqc demo; venv/bin/holterqc verify holterqc-demo)

# The demo runs before NeuroKit2 and MNE are there, so that they cannot supply a dependency that the wheel forgot.
wheel-demo: $(VENV)/.with-dev
	$(IN_NEW_ENVIRONMENT); \
	"$$python" bootstrap/install.py "$$wheel"; \
	$(DEMO); \
	"$$python" -m pip install --quiet --no-compile --constraint constraints.txt neurokit2 mne; \
	"$$python" -m pip check; \
	cd "$$folder"; "$$python" -c 'import mne, neurokit2'; "$$python" "$(CURDIR)/tests/wheel/guide.py" "$(CURDIR)/docs/guides/python.md"

# With every dependency at its floor. Old libraries warn of each other's deprecations, so those are no errors here.
LOWEST_TESTS ?= tests/storage tests/releases/test_models.py tests/releases/test_output_folder.py \
	tests/flows/export tests/flows/station/test_requests.py
test-lowest: $(VENV)/.with-dev
	$(IN_NEW_ENVIRONMENT); \
	$(BIN)/python tests/wheel/lowest.py > "$$folder/constraints.txt"; \
	(cd "$$folder"; "$$python" "$(CURDIR)/bootstrap/install.py" "holterqc[dev] @ file://$$wheel"); \
	$(DEMO); \
	"$$python" -m pytest --quiet --numprocesses 2 --dist loadfile -o filterwarnings=error \
		-W ignore::DeprecationWarning -W ignore::PendingDeprecationWarning $(LOWEST_TESTS)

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
