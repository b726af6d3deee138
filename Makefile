PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
RUN := outputs/demo/$(shell date +%Y-%m-%d_%H-%M-%S)

.PHONY: install run test lint bench

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) ".[dev]"
	touch $@

# Train briefly, then put that network and the shipped ones beside their baselines.
run: install
	$(BIN)/python train.py trainer.max_steps=300 training.batch_size=16 hydra.run.dir=$(RUN)
	$(BIN)/python evaluate.py 'checkpoint=[paper-agfb,paper-sfb,fast-agfb,$(RUN)]' hydra.run.dir=$(RUN)

# The first line compiles the Numba engine once, so that the test processes share it.
test: install
	$(BIN)/python -m fbdev solve examples/prices.csv --json > /dev/null
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --quiet --numprocesses 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(INSTALL) ".[bench]"
	$(BIN)/python -m benchmarks $(ONLY)
