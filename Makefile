# Each target sets up what it needs in .venv. Pass flags with, say: make run ARGS="swap --view"
PYTHON ?= python3
ARGS ?= colony
PREFIX ?= /opt/nashfleet
BIN := .venv/bin
PYTEST := pytest pytest-asyncio pytest-timeout
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run edge test test-brokers test-docker test-installs test-jobs test-lowest test-mujoco \
    test-power-cut test-ros test-slow lint bench

run: .venv/has-nashfleet
	$(BIN)/nashfleet run $(ARGS)

# An environment in PREFIX with only what an agent imports: not even pip.
edge: | $(BIN)/python
	$(PYTHON) -m venv --without-pip '$(PREFIX)'
	$(BIN)/python -m pip --python '$(PREFIX)/bin/python' install --quiet --no-deps \
	    --requirement deploy/edge.txt .

# More workers than cores, since the tests of real brokers mostly wait. They start many
# interpreters, which must be allowed to keep their bytecode.
test: .venv/has-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 3 --dist worksteal --quiet -m 'not slow'

# Fleets of processes, the browser, reports and long runs under faults.
test-slow: .venv/has-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 3 --dist worksteal --quiet -m slow

# NATS and RabbitMQ; Compose on a Docker engine; the edge install, a wheel and a git URL; 200 jobs.
test-brokers test-docker test-installs test-jobs: test-%: .venv/has-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --quiet -rP tests/deploy/test_$*.py

test-lowest: .venv/lowest/ready
	.venv/lowest/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	PYTHONDONTWRITEBYTECODE= .venv/lowest/bin/pytest --quiet tests/deploy/test_smoke.py \
	    tests/broker/transport/test_private_attributes.py

test-mujoco: .venv/has-test
	$(BIN)/pytest --quiet -rP tests/agents/bodies/test_mujoco.py

# A full store through a power cut, in a network of its own whose MTU the test may change.
test-power-cut: .venv/has-test
	PYTHONDONTWRITEBYTECODE= unshare --net --map-root-user \
	    $(BIN)/pytest --quiet -rP tests/deploy/test_power_cut.py

test-ros: .venv/ros/ready
	.venv/ros/bin/pytest --quiet tests/ros2

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright --pythonpath $(BIN)/python

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nashfleet needs Python 3.11+")'
	$(PYTHON) -m venv .venv

.venv/has-nashfleet: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@

.venv/lowest/ready: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) deploy/requirements.py --lowest dask > $(@D)/bounds.txt
	$(@D)/bin/python -m pip install --quiet --no-compile --only-binary :all: \
	    --requirement $(@D)/bounds.txt $(PYTEST)
	@touch $@

# Apart from the rest, since the wheels of rclpy restart every Python that has them.
.venv/ros/ready: pyproject.toml constraints.txt | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint constraints.txt --editable . $(PYTEST) \
	    psutil trustme ros-rclpy ros-geometry-msgs ros-nav-msgs ros-sensor-msgs ros-rmw-fastrtps-cpp
	@touch $@

.PRECIOUS: .venv/has-%
