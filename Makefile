PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILT_FROM := pyproject.toml $(wildcard tvcli/kernels/*.c tvcli/kernels/*.h)

.PHONY: demo test bench reproduce clean

demo: $(VENV)/.with-base
	$(BIN)/python sample_images/demo.py

test: $(VENV)/.with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(ONLY)

reproduce: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks.reproduce $(ONLY)

clean:
	rm -rf $(VENV) build dist out tvcli.egg-info tvcli/kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.$(if $(filter base,$*),,[$*])'
	$(if $(filter test,$*),$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps pylibCZIrw)
	$(BIN)/python -m compileall -q tvcli
	touch $@
