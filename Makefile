# Each target sets up .venv by itself, from the pins in envs/.
PYTHON ?= python3
CORES ?= 2
BIN := .venv/bin
# The tests of `make check`, which start no Snakemake, no CLASS and no further ranks.
QUICK := tests/campaign/test_spec.py tests/campaign/test_ensembles.py tests/cosmology/test_translation.py \
	tests/clustering/test_trust.py tests/clustering/test_fftlog.py tests/dynamics/test_steps.py tests/spatial/test_sorting.py \
	tests/emulation/test_theory.py tests/workflow/test_exports.py
PIP_INSTALL := $(BIN)/python -m pip install --quiet --constraint envs/pins.txt

.PHONY: quickstart install check test test-cluster lint benchmark schema api pins

quickstart: install
	@$(BIN)/ginkaku run campaigns/quickstart.yaml --cores $(CORES)

install: .venv/installed

check: lint
	$(BIN)/pytest --numprocesses $(CORES) --dist loadfile $(QUICK)

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses $(CORES) --dist loadfile

# As root, with the packages that .ci/run installs. GINKAKU_TEST_SLOW=1 adds tests that also need Debian's openmpi-bin.
test-cluster: .venv/installed-dev
	for site in tests/cluster/sites/*.conf; do SITE=$$site .ci/private-slurm $(BIN)/pytest tests/cluster $(ARGS) || exit; done

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow

benchmark: install
	$(BIN)/python -m benchmarks $(ARGS)

schema: install
	$(BIN)/python -c 'import json; from ginkaku.campaign.spec.keys import json_schema; print(json.dumps(json_schema(), indent=2))' > workflow/spec.schema.json

api: install
	$(BIN)/python docs/write_api.py > docs/api.md
	$(BIN)/python docs/write_products.py > docs/products.md

pins: .venv/installed-dev
	{ head -n 1 envs/pins.txt; $(BIN)/python -m pip freeze --exclude-editable; } > .venv/pins && mv .venv/pins envs/pins.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "GINKAKU needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml envs/pins.txt | $(BIN)/python
	@echo "Installing into .venv. This takes a few minutes, since CLASS is compiled."
	$(PIP_INSTALL) --editable '.[sky]'
	@# Pip leaves an editable package uncompiled, and a job that may not write bytecode would compile it at every start.
	$(BIN)/python -m compileall -q ginkaku
	@touch $@

.venv/installed-dev: .venv/installed
	$(PIP_INSTALL) --editable '.[dev]'
	@touch $@
