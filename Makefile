PYTHON ?= python3
DATA ?= $(or $(PHYSIOFUSE_TEST_DATA),../shared/data)
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: setup demo test lint bench gpu

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/python train.py experiment=quickstart

# Many tests start a process, which would compile the package anew if bytecode were not kept.
test: setup
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 2 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python -m benchmarks.speed
	@if [ -f "$(DATA)/wearable_stress.zip" ]; then $(BIN)/python -m benchmarks.jobs "$(DATA)"; \
	else echo "To time whole jobs too: make bench DATA=FOLDER, a folder that holds wearable_stress.zip"; fi

gpu: setup
	$(BIN)/python -c "from physiofuse.training.devices import device_for; print(device_for('cuda'))"
	$(BIN)/pytest -m cuda
	$(BIN)/python -m benchmarks.steps
