PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
export PATH := $(CURDIR)/$(BIN):$(PATH)

METHODS := ftcs semi-implicit fem-quadratic rk4 volterra-series tr-bdf2 chebyshev
GATE := $(addprefix --method ,$(METHODS)) \
        $(addprefix --case ,sine-1d rung-radiation rung-2d-convection fin-exposed)
BASELINE := tests/data/baseline/results.json

LAYERS := cases methods verification reports

.PHONY: links run verify test quick lowest lint gate baseline asv-check bench sweep suites fuzz side-by-side

run: .venv/.run  ## every built-in method on the catalogue
	$(BIN)/heatbench run

verify: .venv/.run  ## the same, with every case that can be generated for each
	$(BIN)/heatbench run $(addprefix --method ,$(METHODS) residual-descent spectral)

test: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

quick: .venv/.dev  ## the tests that start no long run; about a minute
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "not slow"

# The kernels get a cache of their own, since each version of numba would replace the other's.
lowest: $(LOWEST)/.ready  ## the quick tests on the lowest versions that pyproject.toml allows
	PATH="$(abspath $(LOWEST))/bin:$$PATH" NUMBA_CACHE_DIR="$(abspath $(LOWEST))/kernels" \
	    $(LOWEST)/bin/pytest -m "not slow"

links: $(addprefix heatbench/,$(LAYERS))  ## so that editors and checkers find heatbench.cases

$(addprefix heatbench/,$(LAYERS)):
	ln -s ../$(@F) $@

lint: .venv/.dev  ## ruff, strict mypy, import direction and circles
	.ci/lint

gate: .venv/.run  ## against the committed baseline
	$(BIN)/heatbench run $(GATE) --baseline $(BASELINE)

baseline: .venv/.run  ## after an intended change of results
	$(BIN)/heatbench run $(GATE)
	cp heatbench-out/results.json $(BASELINE)

asv-check: .venv/.dev  ## the benchmarks load, and a few run once
	$(BIN)/asv machine --yes >/dev/null
	$(BIN)/asv check --python=same
	$(BIN)/asv run --python=same --quick --show-stderr \
	    --bench "'ftcs'(, '(16x16x16|100)')?\)" --bench harness.Calls

bench: .venv/.dev  ## asv in this environment, and its dashboard
	$(BIN)/asv machine --yes >/dev/null
	$(BIN)/asv run --python=same --set-commit-hash $$(git rev-parse HEAD)
	$(BIN)/asv publish

sweep: .venv/.dev  ## the references against every exact solution, and 700 seeded problems
	$(BIN)/python tests/reference_sweep.py
	$(BIN)/python tests/feature_sweep.py
	$(BIN)/python tests/shape_sweep.py
	$(BIN)/python tests/void_sweep.py
	$(BIN)/python tests/edge_sweep.py
	$(BIN)/python tests/mesh_solvers.py

suites: .venv/.dev  ## the standards' suites in full, with correct solvers and faulty ones
	for suite in nafems sfpe-s02 iso10211; do $(BIN)/heatbench suite $$suite || exit; done
	$(BIN)/heatbench suite iso10211 --method ngsolve
	for method in too-much-h too-much-h-own-flows; do \
	    $(BIN)/heatbench suite iso10211 --plugin tests/data/solvers/too_much_h.py --method $$method \
	    | grep "; [0-9]* outside the limit" || exit; done

fuzz: .venv/.dev  ## each parser for ten minutes; what it finds goes to tests/data/fuzz
	$(BIN)/python -m pip install --quiet atheris
	for parser in expression case table output; do $(BIN)/python tests/fuzz.py $$parser || exit; done

side-by-side: .venv/.dev  ## speed against the peers
	$(BIN)/python -m asv_benchmarks.side_by_side

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[torch]'
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python links
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[torch,peers,mesh,ngsolve,dask,dev]'
	touch $@ .venv/.run

# The tools of `dev` have no minimums, so they come second, around the versions already chosen.
# torch is left out, since its lowest version brings gigabytes of CUDA.
$(LOWEST)/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
	    --editable '.[peers,mesh,ngsolve,dask]'
	$(LOWEST)/bin/uv pip freeze --quiet --python $(LOWEST) --exclude-editable \
	    --exclude setuptools >$(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/versions.txt \
	    --editable '.[dev]'
	touch $@
