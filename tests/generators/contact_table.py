"""Fits the rows beside a contact, CONTACT of src/grid/rows/tables.rs, and prints them.

A contact lies on a half row. So the table has the form of the free surface's (see surface_table.py), but its first grid
holds vz and σxz, and its second vx and the normal stresses. What freedom the quadratics leave goes to Rayleigh's speed,
and to the frequencies and shapes of a layer's standing waves between free and between rigid faces. Any two rocks lie
between those extremes. With --check, the table in use is measured instead.
"""

import argparse
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh, eigvalsh
from surface_table import FIRST, RATIOS, fit, in_use, matrices, misses, printed, rayleigh

Array = NDArray[Any]
NODES = (5.0, 6.5, 8.0, 11.0, 18.0)
# The cells of the layer, and its modes down to 4.4 nodes a wavelength.
CELLS, MODES = 20, 9
# What a mode's shape counts for beside its phase, and the error of a speed, which adds up along the way.
SHAPE_COST, SPEED_COST = 0.5, 25.0
FREE_RISE, RISE_COST = 0.015, 0.1


def frequencies(table: Array, ratio: float, k: float, depth: int) -> Array:
    """Of all modes of a half-space with vs = 1 under a vacuum, at the wavenumber k."""
    difference, edges, cells = matrices(table, depth)
    one, zero, modulus = np.eye(depth), np.zeros((depth, depth)), ratio**2
    # The unknowns are ux and uz. The contact has no shear modulus.
    exx, ezz = np.hstack([k * one, zero]), np.hstack([zero, difference / cells[:, None]])
    exz = np.hstack([-difference.T / edges[:, None], -k * one])[1:]
    sxx, szz = modulus * exx + (modulus - 2) * ezz, modulus * ezz + (modulus - 2) * exx
    stiffness = (exx.T * cells) @ sxx + (ezz.T * cells) @ szz + (exz.T * edges[1:]) @ exz
    scale = np.abs(np.append(cells, edges)) ** -0.5
    return np.asarray(np.sqrt(np.abs(eigvalsh(scale[:, None] * stiffness * scale))))


def speed_errors(table: Array) -> Array:
    cases = [(ratio, 2 * np.pi / nodes, round(12 + 2.5 * nodes)) for ratio in RATIOS for nodes in NODES]
    return np.array([frequencies(table, ratio, k, depth)[0] / k / rayleigh(ratio) - 1 for ratio, k, depth in cases])


def standing_waves(table: Array) -> tuple[Array, Array, Array]:
    """By the kind of face: the errors of each mode's phase and shape, and the rise of the spectral radius."""
    corner, edges, cells = matrices(table, CELLS + 1)
    half = CELLS // 2
    difference = np.vstack([corner[:half], -corner[:half][::-1, ::-1]])
    edges, cells = np.abs(np.r_[edges[: half + 1], edges[:half][::-1]]), np.abs(np.r_[cells[:half], cells[:half][::-1]])
    k = np.pi * np.arange(1, MODES + 1) / CELLS
    symbol = 2 * np.sin(np.outer(k, np.arange(4) + 0.5)) @ FIRST
    phases, shapes, rises = [], [], []
    for rigid, (on_edges, on_cells) in enumerate([(np.cos, np.sin), (np.sin, np.cos)]):
        moving = slice(rigid, CELLS + 1 - rigid)
        strain = difference[:, moving] / cells[:, None]
        squares, modes = eigh((strain.T * cells) @ strain, np.diag(edges[moving]))
        omega, modes = np.sqrt(np.abs(squares[1 - rigid :])), modes[:, 1 - rigid :][:, :MODES] * np.sqrt(half)
        exact = on_edges(np.outer(np.arange(CELLS + 1)[moving], k))
        modes *= np.sign(np.sum(modes * exact, axis=0))
        slopes = (2 * rigid - 1) * on_cells(np.outer(np.arange(CELLS) + 0.5, k))
        phases.append((omega[:MODES] - symbol) * half)
        shapes.append(np.vstack([(modes - exact)[:7], (strain @ modes / omega[:MODES] - slopes)[:7]]))
        rises.append(omega[-1] / (2 * np.abs(FIRST).sum()) - 1)
    return np.array(phases), np.vstack(shapes), np.array(rises)


def rises(table: Array) -> Array:
    shortest = 2 * np.abs(FIRST).sum()
    solid = [frequencies(table, ratio, shortest, 24)[-1] / (ratio * shortest * 2**0.5) - 1 for ratio in RATIOS]
    return np.append(solid, standing_waves(table)[2])


def spectrum(nodes: Array) -> Array:
    """Short waves are the weak end of a wavelet's."""
    return np.asarray(np.exp(-((7.3 / nodes) ** 2)))


def residuals(table: Array) -> Array:
    phases, shapes, _ = standing_waves(table)
    weights = spectrum(2 * CELLS / np.arange(1, MODES + 1))
    speeds = SPEED_COST * np.tile(spectrum(np.array(NODES)), len(RATIOS)) * speed_errors(table)
    excess = RISE_COST * np.maximum(rises(table) - FREE_RISE, 0)
    return np.concatenate([speeds, weights * phases, SHAPE_COST * weights * shapes, excess], axis=None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--check", action="store_true")
    table = in_use("CONTACT") if parser.parse_args().check else fit(residuals)
    phases, shapes, _ = standing_waves(table)
    figures = {"quadratics": misses(table), "Rayleigh's speed": speed_errors(table), "spectral radius": rises(table)}
    figures |= {"phase at 8 nodes a wavelength": phases[:, 4], "shape at 8 nodes a wavelength": shapes[:, 4]}
    sys.stdout.write(printed("CONTACT", table, figures))


if __name__ == "__main__":
    main()
