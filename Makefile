FABERWAVE = target/release/faberwave
TOOLS = $(CURDIR)/.venv/bin
# With the Python crate in the selection, the tests and the wheel share one build of the dependencies.
TEST = PATH="$(TOOLS):$$PATH" cargo test --release --locked --workspace --features faberwave-python/static-hdf5

.PHONY: run test test-data test-torch lint wheel installed packages test-packages

run: packages
	cargo build --release --locked
	mkdir -p out
	$(FABERWAVE) run configs/starter.toml -o out/shot.h5 --force
	for what in model gather snapshot; do $(FABERWAVE) plot out/shot.h5 --what $$what -o out/$$what.png --force || exit; done

test: .venv/ready
	$(TEST)
	$(MAKE) installed
	$(TOOLS)/pytest -q python/tests --ignore python/tests/test_torch.py

test-data: .venv/ready
	$(TEST) --test suite real_data -- --ignored --nocapture

test-torch: installed
	$(TOOLS)/pip install -q torch
	$(TOOLS)/pytest -q python/tests/test_torch.py

lint: .venv/ready
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	$(TOOLS)/ruff check .
	$(TOOLS)/ruff format --check .
	$(TOOLS)/mypy --config-file python/pyproject.toml python/faberwave python/examples python/notices.py benches

# HDF5 is linked into the wheel, which then needs no other library.
wheel: .venv/ready
	rm -f dist/faberwave-*.whl
	$(TOOLS)/python python/notices.py
	PATH="$(TOOLS):$$PATH" maturin build --release --locked --auditwheel check -m python/Cargo.toml -o dist

installed: wheel
	$(TOOLS)/pip install -q --force-reinstall --no-deps dist/faberwave-*.whl

.venv/ready: python/requirements-dev.txt | test-packages
	python3 -m venv .venv
	$(TOOLS)/pip install -q -r python/requirements-dev.txt
	touch $@

packages:
	@sh .ci/system-packages

test-packages:
	@sh .ci/system-packages test
