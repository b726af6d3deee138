PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt
SUPPORTED := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] < (3, 14))'
CPU_INDEX := https://download.pytorch.org/whl/cpu
RUN := outputs/demo/$(shell date +%Y-%m-%d_%H-%M-%S)

.PHONY: install run test lint bench

install: .venv/installed

# A .venv that an unsupported Python made is made again.
.venv/installed: pyproject.toml constraints.txt
	@if ! $(BIN)/python $(SUPPORTED) 2> /dev/null; then \
		$(PYTHON) $(SUPPORTED) || { \
			echo "fbdev needs Python 3.11 to 3.13, and $(PYTHON) is not one. Name one: make PYTHON=python3.12" >&2; \
			exit 1; }; \
		$(PYTHON) -m venv --clear .venv; \
	fi
	@$(BIN)/python -m pip --version > /dev/null 2>&1 || $(BIN)/python -m ensurepip
ifeq ($(TORCH),cpu)
	$(INSTALL) --index-url $(CPU_INDEX) --no-deps torch
else ifeq ($(shell uname),Linux)
	@echo "On Linux, PyTorch comes with gigabytes of CUDA libraries. For the CPU build: make TORCH=cpu"
endif
	$(INSTALL) --editable ".[dev]"
	touch $@

# Train briefly, and show the paper's table and figure, with the new network and the tuned baselines
# below them. Then show the network for programs. A second process compiles what is needed later.
run: install
	$(BIN)/python -m fbdev compile unlifted program > /dev/null & \
	$(BIN)/python train.py trainer.max_steps=200 training.batch_size=16 hydra.run.dir=$(RUN) && \
	$(BIN)/python evaluate.py experiment=paper 'checkpoint=[paper-agfb,paper-sfb,$(RUN)]' hydra.run.dir=$(RUN) && wait
	$(BIN)/python evaluate.py experiment=program evaluation.instances=3 evaluation.max_iterations=200 \
		hydra.run.dir=$(RUN)/program

# The first line compiles the kernels in two processes, so that the tests share them.
test: install
	$(BIN)/python -m fbdev compile portfolio unlifted & \
	$(BIN)/python -m fbdev compile program layer inclusion; wait
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --quiet --numprocesses 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# qpth asks for NumPy 1, but runs on NumPy 2.
bench: install
	$(INSTALL) --editable ".[bench]"
	$(INSTALL) --no-deps qpth
	$(BIN)/python -m benchmarks $(ONLY)
