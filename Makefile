PYTHON ?= python3
# The release that the documented figures were measured with. See the README for the CPU build.
TORCH ?= torch==2.13.0
VENV ?= .venv
# By default, those that write the tables and figures of the manual.
BENCHMARKS ?= speed uplink conformance radars radar_suite combinations harm pairing causal \
	neighbours constellations decoding learned \
	link_gains coded_designs robust_designs design_methods leaderboard pretrained paper front_page
SEED ?= 0
BIN := $(VENV)/bin

.PHONY: run test test-slow test-docs test-gpu test-oldest test-launchers lint docs package benchmark pretrained pretrained-receiver clean

# ARGS that do more than choose a folder describe a run of their own, with mlg's own defaults.
FIRST_RUN := $(if $(filter-out hydra.%,$(ARGS)),,'detectors=[mlg,cai,euclidean,ml,pretrained]')

run: $(VENV)/.installed
	$(BIN)/mlg $(FIRST_RUN) $(ARGS)

test: $(VENV)/.installed
	$(BIN)/pytest -n logical --maxprocesses 4 --dist worksteal $(ARGS)

test-slow: $(VENV)/.installed
	$(BIN)/pytest -n logical --maxprocesses 4 --dist worksteal -m slow $(ARGS)

test-docs: $(VENV)/.installed
	$(BIN)/pytest -n logical --maxprocesses 4 --dist worksteal -m manual $(ARGS)

# It needs a CUDA build of torch, and a GPU.
test-gpu: $(VENV)/.installed
	$(BIN)/pytest -m gpu tests/models $(ARGS)

# Each "name>=version" becomes "name==version". Export needs a later torch, and is left out.
test-oldest:
	$(PYTHON) -m venv build/oldest-venv
	$(PYTHON) -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
		print(*(x.replace('>=', '==') for x in p['dependencies']), sep='\n')" > build/oldest.txt
	build/oldest-venv/bin/pip install --quiet -c build/oldest.txt -e '.[dev]'
	build/oldest-venv/bin/pytest -n logical --maxprocesses 4 --dist worksteal \
		-m 'not launchers and not manual and not gpu' --ignore tests/models/test_export.py $(ARGS)

# Ray listens on every interface, so these run in a network namespace that has only loopback.
test-launchers: $(VENV)/.installed
	$(BIN)/pip install --quiet -e '.[joblib,ray,submitit]'
	unshare --net --map-root-user sh -c 'ip link set lo up && $(BIN)/pytest -m launchers $(ARGS)'

# mypy and the API reference read the folders as they are installed, all under one name.
package:
	rm -rf build/package && mkdir -p build/package
	cp -R mlg build/package/ && cp -R conf experiments models build/package/mlg/

lint: $(VENV)/.installed package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cp -R benchmarks build/package/
	cd build/package && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache --explicit-package-bases mlg benchmarks

docs: $(VENV)/.installed package
	$(BIN)/pip install --quiet -e '.[docs]'
	$(BIN)/zensical build --clean --strict

benchmark: $(VENV)/.installed
	$(BIN)/pip install --quiet -e '.[benchmarks]'
	rm -rf build/results
	for name in $(BENCHMARKS); do \
		$(BIN)/python -m $$(echo benchmarks/*/$$name.py | sed 's/\.py$$//' | tr / .) || exit 1; \
	done

# On one thread, because torch's rounding depends on their number.
pretrained: $(VENV)/.installed
	OMP_NUM_THREADS=1 $(BIN)/mlg experiment=train model=separable seed=$(SEED) \
		hydra.run.dir=build/pretrained
	cp build/pretrained/detector.pt models/weights/conditioned.pt

# The network trains on whole pulses, and ships with the template before it.
pretrained-receiver: $(VENV)/.installed
	OMP_NUM_THREADS=1 $(BIN)/mlg experiment=train model=neural_receiver seed=$(SEED) \
		hydra.run.dir=build/pretrained-receiver
	$(BIN)/python -c "from mlg.models import load, save; \
		trained = load('build/pretrained-receiver/detector.pt'); \
		save(trained.after('template'), 'models/weights/neural_receiver.pt')"

clean:
	rm -rf build .cache .mypy_cache .pytest_cache .ruff_cache .hypothesis
	find mlg -name __pycache__ -prune -exec rm -rf {} +

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip show --quiet torch 2>/dev/null || $(BIN)/pip install $(TORCH)
	$(BIN)/pip install --quiet -e '.[dev,coded,onnx]'
	touch $@
