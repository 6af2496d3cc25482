"""Registers, spills and occupancy of the kernels, by Mesa's compilers for AMD, NVIDIA and Apple. No GPU is needed.

Each driver opens a pretended card, on which nothing runs. It needs Linux on x86-64, and dpkg.
It fails if a kernel spills for a shot alone. Small shots that share a dispatch need a few more registers.
"""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mesa import unpacked

ROOT = Path(__file__).resolve().parent.parent


@dataclass
class Compiler:
    card: str
    driver: str
    shim: str
    environment: dict[str, str]
    # Its names for the registers and for the occupancy.
    columns: list[str]


COMPILERS = [
    Compiler("AMD RX 6800", "radeon", "amdgpu", {"AMDGPU_GPU_ID": "navi21"}, ["VGPRs", "Subgroups per SIMD"]),
    Compiler("NVIDIA RTX 3080", "nouveau", "nouveau", {"NOUVEAU_CHIPSET": "172"}, ["Number of GPRs", "Max warps/SM"]),
    # Its registers have 16 bits.
    Compiler("Apple M1", "asahi", "asahi", {}, ["GPRs", "Threads"]),
]
SPILLS = ["Spilled SGPRs", "Spilled VGPRs", "Spills to memory", "Spills", "Scratch size", "Scratch"]
# NVIDIA's values that go from uniform registers to ordinary ones. They are shown, but touch no memory.
MOVES = "Spills to reg"


def test_program() -> str:
    command = ["cargo", "test", "--profile=quick", "--locked", "--workspace", "--lib", "--no-run"]
    command.append("--message-format=json")
    lines = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    built = (json.loads(line) for line in lines)
    return next(str(of["executable"]) for of in built if of.get("executable") and of["target"]["name"] == "faberwave")


def statistics(compiler: Compiler, program: str, test: str, libraries: Path) -> list[dict[str, Any]]:
    manifest = libraries.parents[1] / f"share/vulkan/icd.d/{compiler.driver}_icd.json"
    environment = os.environ | compiler.environment | {"VK_DRIVER_FILES": str(manifest)}
    environment |= {"MESA_SHADER_CACHE_DISABLE": "true", "VK_LOADER_LAYERS_DISABLE": "~all~"}
    loader: list[str | Path] = [libraries / "ld-linux-x86-64.so.2", "--library-path", libraries]
    loader += ["--preload", libraries / f"lib{compiler.shim}_noop_drm_shim.so"]
    done = subprocess.run([*loader, program, test, "--ignored", "--nocapture"], env=environment, capture_output=True)
    lines = [json.loads(line) for line in done.stdout.splitlines() if line.startswith(b"{")]
    if done.returncode or not lines:
        sys.exit(f"{compiler.card}: {done.stderr.decode()}")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="every kernel, and not only those of the benchmark shots")
    test = "compile_all" if parser.parse_args().all else "compile_the_benchmarks"
    program, libraries, spilling = test_program(), unpacked(ROOT / "target/mesa"), 0
    for compiler in COMPILERS:
        print(f"{compiler.card:56}", *(f"{column:>18}" for column in compiler.columns))
        for line in statistics(compiler, program, test, libraries):
            name = line["kernel"] + (", shots together" if line["is_shared"] else "")
            spills = [f"{key}: {line[key]}" for key in [*SPILLS, MOVES] if line.get(key)]
            print(f"  {name:54}", *(f"{line[column]:18}" for column in compiler.columns), *spills)
            spilling += not line["is_shared"] and any(line.get(key) for key in SPILLS)
    sys.exit(f"{spilling} kernels spill" if spilling else None)


if __name__ == "__main__":
    main()
