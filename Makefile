PYTHON ?= python3
PORT ?= 8000
PYTEST_FLAGS ?= -n 3 --dist worksteal
BIN := .venv/bin
# Something of every package.
QUICK_TESTS ?= $(addprefix tests/,test_layout.py alerts/test_growth.py alerts/test_lines.py batch/test_python.py \
	checks/test_on_drawn_sums.py checks/test_phase.py cli/test_settings.py conditioning core correlation/test_lone_lines.py \
	engine/test_screening.py::test_where_nothing_is_left_the_cause_is_named epics fitting/test_spectrum_files.py \
	io/test_frames.py io/test_lists.py io/test_segments.py ledger live/test_clocks.py physics publishing/test_day.py \
	released/test_surface.py results/test_verdict.py simulation/test_simulator.py sources/test_broker.py \
	store/test_cuts.py web/test_csv.py web/test_proxy_and_icinga.py witnesses/test_measured.py)
# Between them, these call every dependency.
LOWEST_TESTS ?= tests/batch/test_python.py tests/batch/test_jobs.py tests/cli/test_settings.py tests/conditioning \
	tests/io tests/fitting tests/physics tests/sources tests/web/test_limits.py tests/web/test_routes.py
BENCHMARKS := $(patsubst benchmarks/%.py,%,$(shell grep -l '"__main__"' benchmarks/*/*.py 2>/dev/null))

# Only the modules that are used get compiled, once, which halves the time of an install.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo help test quick lint lowest validate bench $(BENCHMARKS)

demo: .venv-demo/installed ## run the whole service on simulated strain, at PORT
	.venv-demo/bin/sgwmon demo --port $(PORT)

help: ## list what can be run
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-26s %s\n", $$1, $$2}' Makefile
	@printf '\nBenchmarks, one at a time. Give their flags as ARGS=..., or ARGS=--help where they have any.\n'
	@for name in $(BENCHMARKS); do printf 'make %-26s %s\n' $$name "$$(sed 's/"""//g;q' benchmarks/$$name.py)"; done

test: .venv/installed ## run every test
	$(BIN)/pytest $(PYTEST_FLAGS)

quick: .venv/installed ## run some tests of every package, in two minutes
	$(BIN)/pytest $(PYTEST_FLAGS) $(QUICK_TESTS)

lint: .venv/installed ## check style, format and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lowest: .venv-lowest/installed ## run some tests on the lowest versions that pyproject.toml allows
	.venv-lowest/bin/pytest $(PYTEST_FLAGS) $(LOWEST_TESTS)

validate: statistics/validate ## run every statistical study, and rewrite docs/validation.md

bench: .venv/installed .venv-pygwb/installed ## measure speed and memory, beside pygwb
	$(BIN)/python -m benchmarks.speed.beside_release
	$(BIN)/python -m benchmarks.speed.analyze
	$(BIN)/python -m benchmarks.speed.beside_pygwb
	$(BIN)/python -m benchmarks.speed.live
	$(BIN)/python -m benchmarks.speed.year

$(BENCHMARKS): .venv/installed
	$(BIN)/python -m benchmarks.$(subst /,.,$@) $(ARGS)

speed/beside_release speed/beside_pygwb statistics/export: .venv-pygwb/installed

.venv-demo/installed: REQUIREMENTS = --editable .
.venv/installed: REQUIREMENTS = --editable '.[dev]'
# Only its schema is read, and its dependencies would need Kerberos.
.venv/installed: BARE = igwn-monitor
.venv-pygwb/installed: REQUIREMENTS = --requirement benchmarks/speed/pygwb-requirements.txt
.venv-demo/installed .venv/installed: pyproject.toml
.venv-pygwb/installed: benchmarks/speed/pygwb-requirements.txt

.venv-demo/installed .venv/installed .venv-pygwb/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-compile $(REQUIREMENTS)
	$(if $(BARE),$(@D)/bin/pip install --quiet --no-compile --no-deps $(BARE))
	touch $@

# Each `>=` of the product and its extras becomes `==`. The test tools then come in whatever versions fit.
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -n '/^dependencies/,/^all =/p' pyproject.toml | grep -oE '"[^"]+>=[0-9.]+' \
		| sed -E 's/"|\[.*\]//g; s/>=/==/' >$(@D)/lowest.txt
	$(@D)/bin/pip install --quiet --only-binary :all: --no-binary sgwmon --constraint $(@D)/lowest.txt --editable '.[dev]'
	touch $@
