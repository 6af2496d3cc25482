# Builds wheels and binaries with HDF5 linked in. Only the Linux x86-64 build has been run.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-22.04, macos-14, windows-2022]
    runs-on: ${{ matrix.system }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: rustup toolchain install 1.95.0 --profile minimal && rustup default 1.95.0
      - run: pip install "maturin>=1.9.4,<2" "cmake>=3.26"
      - run: python python/notices.py
      - run: maturin build --release --locked --auditwheel check -m python/Cargo.toml -o dist
      - run: cargo install --locked --path . --features static-hdf5 --root package
      - run: cp -r python/licenses README.md package
      - name: Run the starter config with both
        run: |
          pip install dist/*.whl
          faberwave run configs/starter.toml -o wheel.h5
          package/bin/faberwave run configs/starter.toml -o binary.h5
      - uses: actions/upload-artifact@v4
        with:
          name: faberwave-${{ matrix.system }}
          path: |
            dist
            package
