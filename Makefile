BIN := .venv/bin
READY := .venv/.ready

.PHONY: venv demo docs test test-long lint lock

venv: $(READY)

$(READY): pyproject.toml requirements.txt scripts/make-venv
	scripts/make-venv
	touch $@

demo: $(READY)
	$(BIN)/mpirun -n 2 $(BIN)/pf-fem run demos/embankment/case.toml -o out/embankment --overwrite
	$(BIN)/python demos/embankment/picture.py out/embankment

# The manual as a site, in out/manual/index.html.
docs: $(READY)
	$(BIN)/mkdocs build

# The tests start many processes, which must find bytecode even where Python may write none.
test: $(READY)
	$(BIN)/python -m compileall -q pf_fem
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m "not long"

test-long: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m long

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Pin what is installed in .venv, after a deliberate upgrade there.
lock:
	$(BIN)/pip freeze --exclude-editable > requirements.txt
