"""Fits the rows under a solid's free surface, SURFACE of src/grid/rows/tables.rs, and prints them.

M is the difference from nodes to half rows, whose first 6 × 6 entries are free, and P and Q weigh the first 6 nodes
and half rows. Q⁻¹M and −P⁻¹Mᵀ must be exact for quadratics, which is linear in those 48 numbers. What freedom is left
goes to Rayleigh's speed, for a small rise of the spectral radius. Many tables meet those conditions, so a new fit does
not have the digits of the one in use. With --check, that one is measured instead.
"""

import argparse
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh, null_space
from scipy.optimize import brentq, least_squares

Array = NDArray[Any]
SOURCE = Path(__file__).parents[2] / "src/grid/rows/tables.rs"
ROWS = 6
FIRST = np.array([1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168])
# vp/vs, and the nodes in a wavelength.
RATIOS = (1.5, 2.0, 3.5, 12.0)
NODES = (5.7, 6.5, 8.0, 11.0, 18.0)
# The rise of the spectral radius that costs nothing, and what more of it counts for beside an error of the speed.
FREE_RISE, RISE_COST = 0.015, 0.05


def matrices(table: Array, depth: int) -> tuple[Array, Array, Array]:
    """M, P and Q, down to a wall."""
    distances = np.arange(depth)[None, :] - np.arange(depth)[:, None] - 0.5
    difference = np.sign(distances) * np.append(FIRST, 0)[np.minimum(np.abs(distances).astype(int), 4)]
    difference[:ROWS, :ROWS] = table[: ROWS**2].reshape(ROWS, ROWS)
    nodes, halves = (np.append(shares, np.ones(depth - ROWS)) for shares in table[ROWS**2 :].reshape(2, ROWS))
    return difference, nodes, halves


def misses(table: Array) -> Array:
    """The errors of the rows for 1, z and z². A constant traction jumps from zero at the surface."""
    (difference, nodes, halves), z = matrices(table, 16), np.arange(16.0)
    forward = [difference @ z**n - halves * n * (z + 0.5) ** max(n - 1, 0) for n in range(3)]
    backward = [-difference.T @ (z + 0.5) ** n - nodes * n * z ** max(n - 1, 0) - (z + n == 0) for n in range(3)]
    return np.array(forward + backward)[:, :ROWS].ravel()


def frequencies(table: Array, ratio: float, k: float, depth: int) -> Array:
    """Of all modes of a half-space with vs = 1 at the wavenumber k, from its energy."""
    difference, nodes, halves = matrices(table, depth)
    one, zero, modulus = np.eye(depth), np.zeros((depth, depth)), ratio**2
    # The unknowns are ux on nodes and uz on half rows. On the surface, εzz takes the value that leaves no stress.
    exx, ezz = np.hstack([k * one, zero]), np.hstack([zero, -difference.T / nodes[:, None]])
    ezz[0] = -(modulus - 2) / modulus * exx[0]
    exz = np.hstack([difference / halves[:, None], -k * one])
    sxx, szz = modulus * exx + (modulus - 2) * ezz, modulus * ezz + (modulus - 2) * exx
    stiffness = (exx.T * nodes) @ sxx + (ezz.T * nodes) @ szz + (exz.T * halves) @ exz
    scale = np.abs(np.append(nodes, halves)) ** -0.5
    return np.asarray(np.sqrt(np.abs(eigvalsh(scale[:, None] * stiffness * scale))))


def rayleigh(ratio: float) -> float:
    return float(brentq(lambda c: (2 - c**2) ** 2 - 4 * np.sqrt((1 - c**2) * (1 - (c / ratio) ** 2)), 0.5, 1))


def speed_errors(table: Array) -> Array:
    """With the derivative along x taken as exact."""
    cases = [(ratio, 2 * np.pi / nodes, round(12 + 3 * nodes)) for ratio in RATIOS for nodes in NODES]
    return np.array([frequencies(table, ratio, k, depth)[0] / k / rayleigh(ratio) - 1 for ratio, k, depth in cases])


def rises(table: Array) -> Array:
    """Of the spectral radius over the interior's."""
    shortest = 2 * np.abs(FIRST).sum()
    return np.array([frequencies(table, ratio, shortest, 32)[-1] / (ratio * shortest * 2**0.5) - 1 for ratio in RATIOS])


def residuals(table: Array) -> Array:
    return np.append(speed_errors(table), RISE_COST * np.maximum(rises(table) - FREE_RISE, 0))


def fit(errors: Callable[[Array], Array]) -> Array:
    """From the interior's weights, with the least change that makes them exact."""
    distances = np.arange(ROWS)[None, :] - np.arange(ROWS)[:, None] - 0.5
    corner = np.sign(distances) * np.append(FIRST, 0)[np.minimum(np.abs(distances).astype(int), 4)]
    plain = np.append(corner, np.ones(2 * ROWS))
    conditions = np.array([misses(plain + unit) - misses(plain) for unit in np.eye(len(plain))]).T
    start, free = plain - np.linalg.lstsq(conditions, misses(plain), rcond=1e-10)[0], null_space(conditions, 1e-10)
    found = least_squares(lambda amounts: 1e4 * errors(start + free @ amounts), np.zeros(free.shape[1]), max_nfev=80)
    return np.asarray(start + free @ found.x)


def in_use(name: str) -> Array:
    [table] = re.findall(rf"^pub const {name}: Table = (.*?);$", SOURCE.read_text("utf-8"), re.M | re.S)
    return np.array(re.findall(r"-?\d+\.\d+", table), float)


def printed(name: str, table: Array, figures: dict[str, Array]) -> str:
    rows = "".join(f"    [{', '.join(f'{entry:.13g}' for entry in row)}],\n" for row in table.reshape(-1, ROWS))
    notes = "".join(f"// {what}: differs by {np.abs(values).max():.1e}\n" for what, values in figures.items())
    return f"pub const {name}: Table = [\n{rows}];\n{notes}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--check", action="store_true")
    table = in_use("SURFACE") if parser.parse_args().check else fit(residuals)
    figures = {"quadratics": misses(table), "Rayleigh's speed": speed_errors(table), "spectral radius": rises(table)}
    sys.stdout.write(printed("SURFACE", table, figures))


if __name__ == "__main__":
    main()
