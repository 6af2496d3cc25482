FABERWAVE = target/release/faberwave
TOOLS = $(CURDIR)/.venv/bin
# With the Python crate in the selection, the tests and the wheel share one build of the dependencies.
TEST = cargo test --profile quick --locked --workspace
MATURIN = $(TOOLS)/python python/notices.py && PATH="$(TOOLS):$$PATH" maturin build --locked -m python/Cargo.toml

# The tests neither read nor fill their user's cache.
test test-some test-data: export FABERWAVE_CACHE = $(CURDIR)/target/cache

.PHONY: run test test-some test-data lint wheel installed packages test-packages

run: packages
	cargo build --release --locked
	mkdir -p out
	$(FABERWAVE) run configs/starter.toml -o out/shot.h5 --force
	for what in model gather snapshot; do $(FABERWAVE) plot out/shot.h5 --what $$what -o out/$$what.png --force || exit; done

test: .venv/ready
	rm -rf $(FABERWAVE_CACHE)
	$(TEST)
	for example in examples/*.rs; do target/quick/$${example%.rs} || exit; done
	$(MAKE) installed
	$(TOOLS)/pytest -q python/tests

# The Rust tests whose names hold ONLY. An incremental build is ready much sooner after an edit, but runs more slowly.
test-some:
	CARGO_INCREMENTAL=1 $(TEST) --tests -- $(ONLY)

test-data: .venv/ready
	$(TEST) --test suite real_data -- --ignored --nocapture

lint: .venv/ready
	cargo fmt --all --check
	cargo clippy --profile quick --locked --workspace --all-targets -- -D warnings
	$(TOOLS)/ruff check .
	$(TOOLS)/ruff format --check .
	$(TOOLS)/mypy --config-file python/pyproject.toml python/faberwave python/examples python/notices.py benches tests/generators

# HDF5 is linked into the wheel, which then needs no other library.
wheel: .venv/ready
	rm -f dist/faberwave-*.whl
	$(MATURIN) --release --auditwheel check -o dist

# The tests' wheel takes the system's HDF5, as building it takes minutes. Naming a feature replaces pyproject.toml's.
installed: .venv/ready
	rm -rf target/wheels
	$(MATURIN) --profile quick --auditwheel skip --features pyo3/abi3-py310
	$(TOOLS)/pip install -q --force-reinstall --no-deps target/wheels/faberwave-*.whl

.venv/ready: python/requirements-dev.txt | test-packages
	python3 -m venv .venv
	$(TOOLS)/pip install -q -r python/requirements-dev.txt
	touch $@

packages:
	@sh .ci/system-packages

test-packages:
	@sh .ci/system-packages test
