# Each target makes the environment that it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
OUT ?= demo-output
BIN := $(VENV)/bin
OLDEST := $(VENV)/oldest
# The tests that lean most on other packages, and need no long fit
QUICK := tests/cli tests/head tests/input tests/record tests/viz tests/test_compile.py \
	tests/test_result.py tests/datasets/test_template_forward.py
SOLVER := tests/smoother tests/noise tests/test_solver.py tests/test_fit_conditions.py
# MNE's Brain needs a display: use a virtual one where there is none
DISPLAYED := $(if $(DISPLAY),,$(if $(shell command -v xvfb-run),xvfb-run -a -s "-screen 0 1280x1024x24"))

.PHONY: demo test test-shifted test-oldest lint docs clean
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.has-demo
	$(BIN)/mne-gmpf demo --out "$(OUT)" --overwrite

test: $(VENV)/.has-test
	OMP_NUM_THREADS=1 $(DISPLAYED) $(BIN)/pytest -n 2 --dist loadfile

# Another processor rounds differently, which acts like another seed
test-shifted: $(VENV)/.has-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --seed-shift 1 $(SOLVER)

# Numba's cache is kept apart, or the two versions would overwrite each other's
test-oldest: $(OLDEST)/.installed
	OMP_NUM_THREADS=1 NUMBA_CACHE_DIR="$(abspath $(OLDEST))/numba" $(DISPLAYED) \
		$(OLDEST)/bin/pytest -n 2 --dist loadfile -W ignore::DeprecationWarning $(QUICK)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs
	$(DISPLAYED) $(BIN)/sphinx-build -W --keep-going -b html docs docs/_build/html

clean:
	rm -rf $(VENV) docs/_build docs/auto_tutorials docs/generated

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(OLDEST)/.installed: pyproject.toml .ci/oldest.py | $(BIN)/python
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt \
		--editable ".[test]"
	touch $@
