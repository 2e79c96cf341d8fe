PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lab docs paper benchmarks lint export installed minimums nbdev

demo: .venv-demo/installed
	.venv-demo/bin/bicliquert demo

# One thread for each worker: the matrices here are small, and more threads only compete.
test: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -rfEs -n 2 --dist worksteal

lab: .venv/installed
	$(BIN)/jupyter lab --ServerApp.root_dir=. nbs/guide/tutorial.ipynb

docs: .venv/installed
	$(BIN)/python scripts/build_site.py

# The small run comes first: it fails early, and compiles the kernels so that no saved output mentions that.
paper: .venv/installed
	BICLIQUERT_FULL_SIZE=0 $(BIN)/pytest -q -n 2 nbs/studies
	BICLIQUERT_FULL_SIZE=1 TQDM_DISABLE=1 $(BIN)/jupyter nbconvert --execute --inplace --coalesce-streams \
		--ExecutePreprocessor.record_timing=False nbs/studies/*.ipynb nbs/index.ipynb
	$(MAKE) export

benchmarks: .venv/installed
	for name in methods doses table_power table_errors effects_errors coverage_grid table_speed sequential sequential_speed scale reading decompositions; do \
		TQDM_DISABLE=1 $(BIN)/python benchmarks/$$name.py || exit 1; \
	done
	TQDM_DISABLE=1 $(BIN)/python benchmarks/planning.py --most-merged 30

installed: .venv/installed
	scripts/check_installed.sh

minimums: .venv/installed
	scripts/check_minimums.sh

nbdev: .venv/installed
	scripts/check_nbdev.sh

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

export: .venv/installed
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export
	$(BIN)/python scripts/build_readme.py

.venv-demo/installed: settings.ini pyproject.toml
	@echo "Installing bicliquert and what it needs into .venv-demo/. This happens once, and can take a few minutes."
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@

# pyfim, against which one test checks Bimax, comes only as C source. It is installed apart, and may fail.
.venv/installed: settings.ini pyproject.toml
	@echo "Installing bicliquert and the development tools into .venv/. This happens once, and can take a few minutes."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	@$(BIN)/pip install --quiet pyfim >.venv/pyfim.log 2>&1 || \
		echo "pyfim was not installed (it needs a C compiler; see .venv/pyfim.log), so Bimax will not be compared with it."
	touch $@
