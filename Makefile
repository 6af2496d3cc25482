FABERWAVE = target/release/faberwave
TOOLS = $(CURDIR)/.venv/bin
# With the Python crate in the selection, the tests and the wheel share one build of the dependencies.
TEST = cargo test --release --locked --workspace

.PHONY: run test test-data test-torch lint wheel installed packages test-packages

run: packages
	cargo build --release --locked
	mkdir -p out
	$(FABERWAVE) run configs/starter.toml -o out/shot.h5 --force
	for what in model gather snapshot; do $(FABERWAVE) plot out/shot.h5 --what $$what -o out/$$what.png --force || exit; done

test: test-packages
	$(TEST)
	$(MAKE) installed
	$(TOOLS)/pytest -q python/tests --ignore python/tests/test_torch.py

test-data: test-packages
	$(TEST) --test suite real_data -- --ignored --nocapture

test-torch: installed
	$(TOOLS)/pip install -q torch
	$(TOOLS)/pytest -q python/tests/test_torch.py

lint: .venv/ready
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	$(TOOLS)/ruff check .
	$(TOOLS)/ruff format --check .
	$(TOOLS)/mypy --config-file python/pyproject.toml python/faberwave python/examples benches

# The wheel carries HDF5 and the libraries that it needs.
wheel: .venv/ready
	rm -f dist/faberwave-*.whl
	PATH="$(TOOLS):$$PATH" maturin build --release --locked --auditwheel repair -m python/Cargo.toml -o dist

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
