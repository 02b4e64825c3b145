PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo check test test-benchmarks test-containers test-oldest lint schema

demo: .venv/.product
	$(BIN)/dvrft run paper-nine

# The tests that start no node.
check: .venv/.tools
	$(BIN)/pytest -n auto --dist worksteal tests/core tests/records --ignore tests/records/test_init_runs.py \
		tests/wire/test_channel.py tests/wire/test_codec.py tests/wire/test_format.py

test: .venv/.tools
	$(BIN)/pytest -n 4 --dist worksteal -m "not containers"

test-benchmarks: export DVRFT_BENCHMARKS = tiny
test-benchmarks: export OPENBLAS_NUM_THREADS = 1
test-benchmarks: .venv/.tools
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/design.py
	$(BIN)/python benchmarks/faults.py --runs 2 --jobs 2
	$(BIN)/python benchmarks/link_search.py 0 1 canal
	$(BIN)/python benchmarks/link_verdicts.py
	$(BIN)/python benchmarks/network_design.py 0 1 building
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/verdicts.py 0 1 "one loop" building
	$(BIN)/python benchmarks/wall_clock.py

test-containers: .venv/.tools
	$(BIN)/pytest -m containers

test-oldest: .venv/.tools
	$(BIN)/pip install --quiet uv
	$(PYTHON) -m venv --clear .venv/oldest
	# Without mat-io, which would raise NumPy and SciPy above their floors.
	echo "mat-io; sys_platform == 'never'" > .venv/oldest/overrides.txt
	$(BIN)/uv pip install --quiet --python .venv/oldest --resolution lowest-direct \
		--override .venv/oldest/overrides.txt --editable '.[dev]'
	.venv/oldest/bin/pytest -n 4 -m "not containers"

schema: .venv/.product
	$(BIN)/python -c 'import dvrft, json; print(json.dumps(dvrft.Scenario.schema(), indent=1))' > dvrft/scenario.schema.json

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.product
