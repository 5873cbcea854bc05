PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
PYTEST_FLAGS ?= --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: bench-cells bench-walls install demo test coverage test-lowest lint bench bench-totals peers paper clean

install: $(VENV)/.with-

# One stamp for each set of extras, so that `make demo` does not wait for the test tools.
$(VENV)/.with-: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q wos_cli
	touch $@

$(VENV)/.with-%: $(VENV)/.with-
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

demo: install
	mkdir -p out
	$(BIN)/wos run configs/square.yaml -o out/square.h5 --force
	$(BIN)/wos reuse out/square.h5 --scheme variance
	$(BIN)/wos export out/square.h5 --format vtk
	$(BIN)/wos export out/square.h5 --format png

test: $(VENV)/.with-test
	$(BIN)/pytest $(PYTEST_FLAGS)

# The same tests, and then the lines and branches that none of them ran; also in out/coverage.
coverage: $(VENV)/.with-coverage
	rm -rf out/coverage && mkdir -p out/coverage
	export COVERAGE_FILE=$(CURDIR)/out/coverage/data && \
		$(BIN)/coverage run -m pytest $(PYTEST_FLAGS) && $(BIN)/coverage combine --quiet && \
		$(BIN)/coverage html --quiet --directory out/coverage && $(BIN)/coverage report

# The same tests on the oldest version of each library that pyproject.toml allows. Those use
# features that their own, newer dependencies have deprecated.
test-lowest: $(VENV)/.with-uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --no-deps \
		--only-binary :all: pyproject.toml --output-file $(LOWEST)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/lowest.txt --editable '.[test]'
	$(LOWEST)/bin/pytest $(PYTEST_FLAGS) -W ignore::DeprecationWarning

lint: $(VENV)/.with-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# make bench MESHES="bunny.obj spot.obj" FLAGS="--only walks"
bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks.speed $(MESHES) $(FLAGS)

# make bench-walls MESHES="plate_holes.STL fandisk.obj"
bench-walls: install
	$(BIN)/python -m benchmarks.walls $(MESHES) $(FLAGS)

# make bench-cells FLAGS="cases --only sink"
bench-cells: install
	$(BIN)/python -m benchmarks.cells $(FLAGS)

bench-totals: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks.totals $(FLAGS)

# make peers MESHES="spot.obj fandisk.obj" FLAGS=--update-docs
peers: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks.peers $(MESHES) $(FLAGS)

# make paper BUNNY=stanford-bunny.obj TEAPOT=teapot.obj
paper: install
	$(BIN)/python -m benchmarks.paper $(if $(BUNNY),--bunny "$(BUNNY)") $(if $(TEAPOT),--teapot "$(TEAPOT)") $(FLAGS)

clean:
	rm -rf out build dist
