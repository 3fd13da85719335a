PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: install demo test lint docs bench check-install

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/drsim demo

test: $(READY)
	OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive $(BIN)/pytest --numprocesses 2 --quiet

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/site
	@echo "The manual is at build/site/index.html"

bench: $(READY)
	status=0; for name in solver compiler environments scale reading commands identification baselines \
			targeting cluster large_files billing tariff_design rate_study simulators \
			pilots population; do \
		$(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status

check-install:
	tests/install/wheels.sh
	PYTHON=$(PYTHON) tests/install/from_scratch.sh
	PYTHON=$(PYTHON) tests/install/lowest.sh
