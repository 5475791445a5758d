PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
OLDEST := .venv-minimums
# tests/conftest.py groups the tests and puts the slow groups first. xdist must keep that order.
PYTEST := -m pytest --dist loadgroup --no-loadscope-reorder

# The build of torch: cpu, cu126, cu130 and the like, or default for pip's own choice.
# $(INSTALLED) remembers the choice, so TORCH need be given only once.
CHOSEN := $(or $(shell cat $(INSTALLED) 2>/dev/null),default)
TORCH := $(CHOSEN)
TORCH_INDEX ?= https://download.pytorch.org/whl
TORCH_VERSION := $(shell sed -n 's/^torch==//p' constraints.txt)
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# macOS has one build, which is for CPUs and has no label.
ifneq ($(filter default Darwin-cpu,$(TORCH) $(shell uname -s)-$(TORCH)),)
TORCH_WHEEL := 'torch===$(TORCH_VERSION)'
else
TORCH_WHEEL := 'torch==$(TORCH_VERSION)+$(TORCH)' --extra-index-url $(TORCH_INDEX)/$(TORCH)
endif
# Builds for different CUDA versions keep their libraries at the same paths, so all are rewritten.
ifneq ($(TORCH),$(CHOSEN))
INSTALL_TORCH := $(PIP) --force-reinstall $(TORCH_WHEEL)
.PHONY: $(INSTALLED)
else ifneq ($(TORCH),default)
INSTALL_TORCH := $(PIP) $(TORCH_WHEEL)
endif

.PHONY: install demo check test test-clusters lint minimums

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@echo '$(TORCH)' | grep -Eqx 'default|cpu|cu[0-9]+|rocm[0-9.]+' || { echo 'TORCH=$(TORCH) is no build of torch. Use cpu, cu126, cu130 or default.' >&2; exit 2; }
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("multic needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(INSTALL_TORCH)
	$(PIP) --editable '.[dev]'
	echo $(TORCH) > $@

demo: install
	$(BIN)/multic sweep run demo

check: lint
	$(BIN)/python $(PYTEST) --numprocesses 2 -m 'not slow'

# A third process keeps two cores busy while the end-to-end tests wait for Ray and for servers.
test: install
	$(BIN)/python $(PYTEST) --numprocesses 3 -m 'not clusters'

test-clusters: install
	$(BIN)/python $(PYTEST) --numprocesses 3 -m clusters

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

PRINT_DEPENDENCIES := import tomllib; \
	print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")

# Tests the oldest release of each library that pyproject.toml allows.
minimums: $(OLDEST)/.installed
	$(OLDEST)/bin/python $(PYTEST) --numprocesses 2 \
		tests/test_multic tests/test_tracking tests/test_sweeps tests/test_released/test_interface.py

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) -c '$(PRINT_DEPENDENCIES)' | sed 's/>=/==/' > $(OLDEST)/minimums.txt
	$(OLDEST)/bin/python -m pip install --quiet --requirement $(OLDEST)/minimums.txt --editable '.[dev]'
	touch $@
