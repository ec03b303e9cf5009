# make demo    Run the node on a simulated drive, print its errors and save a plot.
# make test    Lint, types and the tests. Its parts are lint, pytest and oldest.
# make sweep   The Monte Carlo tests, which any change to the estimator needs.
# make score   The filter's errors on simulated drives, as the README gives them.
# make newest  Lint, types and the tests on the newest releases that requirements/ allows.
# make pins    Renew constraints/, which pins every package that the first four install.
#
# Each installs what it needs into a .venv-* folder here. They use the sourced ROS if there is one, and
# otherwise wheels of rclpy: Jazzy's, or Kilted's with WHEELS=kilted.

PYTHON ?= python3
PYTEST_ARGS ?= --numprocesses auto --maxprocesses 4
ifeq ($(ROS_DISTRO),)
WHEELS ?= jazzy
endif

UNSOURCED := env -u PYTHONPATH -u LD_LIBRARY_PATH -u AMENT_PREFIX_PATH -u ROS_DISTRO -u _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifdef WHEELS
VENV := .venv-$(WHEELS)
ROS_WHEELS := requirements/wheels-$(WHEELS).txt
GENERATORS := requirements/generators-$(WHEELS).txt
RUN := $(UNSOURCED) $(VENV)/bin/python
else
VENV := .venv-sourced-$(ROS_DISTRO)
VENV_OPTIONS := --system-site-packages
RUN := env LD_LIBRARY_PATH="$(CURDIR)/$(VENV)/lib:$(LD_LIBRARY_PATH)" $(VENV)/bin/python
endif
PINS := constraints/$(or $(WHEELS),jazzy).txt
PIP_INSTALL := -m pip install --quiet --no-compile --disable-pip-version-check
# Unlike --constraint, the variable also holds for the tools that build a package from source.
INSTALL = $(if $(PINS),PIP_CONSTRAINT=$(PINS)) $(RUN) $(PIP_INSTALL)
UV := uv==0.13.15
COMPILE := .venv-uv/bin/uv pip compile --quiet --upgrade --no-annotate --custom-compile-command "make pins"

# The first Python 3.10 that runs. A pyenv shim may be on the path and still refuse to.
PYTHON310 ?= $(shell for python in python3.10 "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.10.*/bin/python; do \
	"$$python" -c 'import ensurepip' 2>/dev/null && echo "$$python" && break; done)

export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# Installing compiles nothing, so each import must keep its bytecode, or every start takes seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint pytest oldest newest pins sweep score benchmark clean
.NOTPARALLEL:

demo: $(VENV)/demo.done
	$(RUN) -m kf_nav.ros.demo

test: lint pytest oldest

lint: $(VENV)/lint.done
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

# With KF_NAV_REQUIRE_ROS, a missing ROS package fails its tests, where it would otherwise skip them.
pytest: $(VENV)/test.done
	KF_NAV_REQUIRE_ROS=1 $(RUN) -m pytest $(PYTEST_ARGS)

sweep: $(VENV)/test.done
	$(RUN) -m pytest -m sweep $(PYTEST_ARGS)

score: $(VENV)/demo.done
	$(RUN) -m benchmarks.simulated

# What can differ between versions: the linear algebra, the parsers, the formats, and one pass through each model.
OLDEST_TESTS := test/filters test/models test/estimation test/messages test/package test/stored \
	$(addprefix test/navigation/test_,control.py local.py inertial.py) \
	$(addprefix test/offline/test_,bags.py config_files.py headers.py logs.py outputs.py receiver_logs.py report.py)

oldest:
	@if [ -n "$(PYTHON310)" ]; then $(MAKE) --no-print-directory .venv-oldest/test.done && \
		$(UNSOURCED) .venv-oldest/bin/python -m pytest $(OLDEST_TESTS) $(PYTEST_ARGS); \
	else echo "No Python 3.10 here, so the tests on Humble's versions did not run. PYTHON310=PATH names one."; fi

newest:
	rm -rf .venv-newest
	$(MAKE) --no-print-directory lint pytest VENV=.venv-newest PINS=

# Those for the wheels hold for every Python from 3.10 on, and beside a sourced ROS too.
pins:
	$(PYTHON) -m venv .venv-uv
	touch .venv-uv/COLCON_IGNORE
	.venv-uv/bin/python $(PIP_INSTALL) $(UV)
	for ros in jazzy kilted; do \
		$(COMPILE) --universal --python-version 3.10 -o constraints/$$ros.txt \
			$(addprefix requirements/,test.txt lint.txt wheels-$$ros.txt generators-$$ros.txt) || exit; \
	done
	$(COMPILE) --python-version 3.10 -o constraints/oldest.txt requirements/oldest.txt requirements/test.txt

benchmark: $(VENV)/test.done
	$(RUN) -m benchmarks.node_cost

clean:
	rm -rf .venv-* build

$(VENV)/demo.done: requirements/demo.txt $(ROS_WHEELS) $(PINS)
	$(PYTHON) -m venv $(VENV_OPTIONS) $(VENV)
	touch $(VENV)/COLCON_IGNORE
	$(INSTALL) $(addprefix -r ,$(filter requirements/%,$^))
	touch $@

$(VENV)/lint.done: requirements/lint.txt $(VENV)/test.done
	$(INSTALL) -r $<
	touch $@

$(VENV)/test.done: requirements/test.txt test/interfaces/generate.py $(GENERATORS) $(VENV)/demo.done
	$(INSTALL) $(addprefix -r ,$(filter requirements/%,$^))
	$(RUN) test/interfaces/generate.py
	touch $@

.venv-oldest/test.done: requirements/oldest.txt requirements/test.txt requirements/demo.txt constraints/oldest.txt
	$(UNSOURCED) $(PYTHON310) -m venv .venv-oldest
	touch .venv-oldest/COLCON_IGNORE
	$(UNSOURCED) PIP_CONSTRAINT=constraints/oldest.txt .venv-oldest/bin/python $(PIP_INSTALL) \
		$(addprefix -r ,$(filter requirements/%,$^))
	touch $@
