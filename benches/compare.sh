#!/bin/sh
# Installs Devito and Deepwave into .venv-peers, builds faberwave, and runs compare.py with these arguments.
# It needs a C compiler for Devito, and GNU time.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)

if [ ! -e "$root/.venv-peers/ready" ]; then
    python3 -m venv "$root/.venv-peers"
    # Devito's seismic examples import the last two.
    "$root/.venv-peers/bin/pip" install -q devito==4.8.23 deepwave==0.1.1 h5py matplotlib scipy pytest
    touch "$root/.venv-peers/ready"
fi
cargo build --release --manifest-path "$root/Cargo.toml"
exec "$root/.venv-peers/bin/python" "$root/benches/compare.py" "$@"
