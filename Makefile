PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt

.PHONY: demo test test-all lint docs notebooks bench results

demo: .venv/.installed
	$(BIN)/fecgml compare -m data=faint stress=none,one_lead \
		"extractors=[default,neural,unet,wiener,rls,anfis]" output_dir=outputs/demo

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow" $(ARGS)

test-all: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/mkdocs build --strict

notebooks: .venv/.installed-dev
	$(BIN)/python scripts/run_notebooks.py

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.against_release
	$(BIN)/python -m benchmarks.long_recordings 6 60
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.stream
	$(BIN)/python -m benchmarks.export
	$(BIN)/python -m benchmarks.editor

results: .venv/.installed-dev
	$(BIN)/python -m benchmarks.results $(ONLY) $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]'
	touch $@ .venv/.installed
