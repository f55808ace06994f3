# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
PETSC := .venv/petsc/petsc4py
BENCHMARKS := reconstruction pairs stokes time_to_accuracy scaling_3d navier_stokes cylinder_3d time_step steps_3d \
	stepping_race own_scripts mixed_cells periodic layers slip estimator rates heated_cavity cylinder_2d3 colliding_jets \
	real_fluid_costs recording axisymmetric files scoreboard mpi_scaling

.PHONY: demo test test-all lint docs notebooks tables scoreboard benchmarks

demo: .venv/installed
	$(BIN)/ngs-probust demo

test: .venv/installed-test .venv/installed-fast
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-all: .venv/installed-test .venv/installed-fast $(PETSC)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs -d build/doctrees . build/manual
	@echo "The manual is build/manual/index.html"

notebooks: .venv/installed-docs
	$(BIN)/python notebooks/refresh.py

tables: .venv/installed
	$(BIN)/ngs-probust tables --full

scoreboard: .venv/installed
	$(BIN)/python benchmarks/scoreboard.py

benchmarks: .venv/installed $(PETSC)
	for script in $(BENCHMARKS:%=benchmarks/%.py); do $(BIN)/python $$script || exit 1; done

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-test: .venv/installed tests/system-packages.sh
	$(BIN)/pip install -q -e ".[test]"
	sh tests/system-packages.sh
	touch $@

# MKL stands apart, so that only the test of Pardiso sees it.
.venv/installed-fast: .venv/installed
	$(BIN)/pip install -q --prefix .venv/fast "mkl; sys_platform == 'linux' and platform_machine == 'x86_64'"
	touch $@

# So does PETSc. It is compiled once, in a quarter of an hour, for the MPI library in .venv.
BUILD := PATH="$(CURDIR)/$(BIN):$$PATH" PYTHONPATH="$(CURDIR)/.venv/petsc" PETSC_CONFIGURE_OPTIONS=--with-fc=0 \
	$(BIN)/pip install -q --no-build-isolation --no-cache-dir --no-deps --target .venv/petsc
$(PETSC): | .venv/installed-test
	sh tests/system-packages.sh build-essential libopenblas-dev
	$(BIN)/pip install -q patchelf cython setuptools wheel
	rm -rf .venv/petsc
	$(BUILD) petsc
	$(BUILD) petsc4py

.venv/installed-docs: .venv/installed
	$(BIN)/pip install -q -e ".[docs]"
	touch $@
