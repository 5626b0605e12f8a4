PYTHON ?= python3

.PHONY: demo test lint clean

demo: .venv-demo/ready
	mkdir -p demo
	.venv-demo/bin/rtdsim run hong-kim-tank -o demo/hong-kim-tank.h5 --plot demo/hong-kim-tank.png

test: .venv/ready
	.venv/bin/python -m compileall -q rtdsim  # for the tests that start a Python of their own
	.venv/bin/python -m pytest -q -n 2

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

.venv/ready: EXTRAS = [test,lint]

%/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rtdsim needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@

clean:
	rm -rf .venv .venv-* demo build dist
