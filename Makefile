PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# uv is several times faster, but only pip knows a site's own index from pip.conf.
install = { $(PIP) uv && $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode \
	-c constraints.txt -e $(1); } || $(PIP) -c constraints.txt -e $(1)

.PHONY: run test lint dashboards

run: .venv/installed
	exec $(BIN)/ddotd run

# .ci/install puts the programs that Debian lacks into build/tools. The tests start ddotd hundreds
# of times, so it is compiled first, in case PYTHONDONTWRITEBYTECODE is set. Many tests wait for a
# process, so three workers are needed to keep two cores busy.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q alerts client daemon monitors store
	PATH="$(CURDIR)/build/tools/bin:$$PATH" $(BIN)/pytest -n 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

dashboards: .venv/installed-dev
	$(BIN)/python -m deploy.grafana.build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing ddotd into .venv; the first time takes a minute or two."
	@$(call install,.)
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing ddotd and its test tools into .venv; the first time takes a minute or two."
	@$(call install,'.[dev]')
	@touch $@ .venv/installed
