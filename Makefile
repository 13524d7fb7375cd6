PYTHON ?= python3
BIN := .venv/bin
# The percentage of lines that the tests must run, even where PostgreSQL and Spark are skipped.
COVERAGE_FLOOR := 80

.PHONY: bench demo docs test lint wheel-check

demo: .venv/.base
	$(BIN)/dps4s demo

# SlipCover removes each probe once it has fired, where a tracer would slow every line for good.
# Its own --fail-under drops the workers' lines from the report, so the floor is checked apart.
test: lint
	mkdir -p build
	$(BIN)/python -m slipcover --source dps4s --format json --out build/coverage.json \
		-m pytest -n 2 --dist loadgroup -W ignore::pytest.PytestAssertRewriteWarning
	$(BIN)/python -m scripts.coverage_floor build/coverage.json $(COVERAGE_FLOOR)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python -m scripts.api_reference

# Builds the wheel from the source archive, and runs the demo from it outside the checkout.
wheel-check: .venv/.dev
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m build --outdir "$$scratch" . >/dev/null; \
	$(PYTHON) -m venv "$$scratch/venv"; cd "$$scratch"; \
	venv/bin/pip install --quiet dps4s-*.whl; venv/bin/dps4s demo

# See docs/benchmarks.md.
bench: .venv/.dev
	$(BIN)/python -m benchmarks --size $(or $(SIZE),quick) $(if $(ONLY),--only $(ONLY)) \
		$(if $(DATA),--data "$(DATA)") $(if $(TPCH),--tpch "$(TPCH)")

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/.base
