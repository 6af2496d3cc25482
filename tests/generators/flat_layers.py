"""Exact seismograms in flat layers, by discrete wavenumbers: the .npy beside each given config.

With time as exp(iωt), a field of horizontal wavenumber k has the displacements U sin(kx) and W cos(kx), and the
tractions T sin(kx) and S cos(kx). In 3-D, J1(kr) and J0(kr) take the place of the sine and the cosine.
In each layer

    U' = kW + T/C55        W' = (S − C13 kU)/C33        T' = k (C11 kU + C13 W') − ρω² U        S' = −kT − ρω² W

and a fluid has T = 0. A source is a jump in these, and one linear system joins the waves of all layers.
SH waves in 2-D take the places of W and S. It takes a pressure source or a force along z or y, but no source in an
anisotropic fluid, and no receiver at the source's depth.
A point on an interface is in the lower layer, but for the pressure on a seabed.
"""

import argparse
import sys
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import tomllib
from numpy.typing import NDArray
from scipy.special import j0, j1

Array = NDArray[Any]
U, W, T, S = range(4)
# In Pa/m. It makes the tractions about as large as the displacements.
TRACTION = 1e8
# What is left of a wave that comes round the period in time, and of the shortest wave at the nearest receiver.
LEFT = 1e-7


@dataclass(frozen=True)
class Layer:
    top: float
    velocity: float
    density: float = 1000.0
    vs: float = 0.0
    q: float = np.inf
    qs: float = np.inf
    epsilon: float = 0.0
    delta: float = 0.0
    gamma: float = 0.0

    def stiffness(self, omega: complex, reference: float) -> tuple[complex, ...]:
        """C11, C12, C13, C33 and C55 (Thomsen 1986), with constant Q (Kjartansson 1979)."""

        def modulus(speed: float, quality: float) -> complex:
            power = np.arctan(1 / quality) / np.pi
            return complex(
                self.density * (speed * np.cos(np.pi * power / 2)) ** 2 * (1j * omega / reference) ** (2 * power)
            )

        c33, c55 = modulus(self.velocity, self.q), modulus(self.vs, self.qs)
        c11, c13 = c33 * (1 + 2 * self.epsilon), (c33 - c55) * (1 + 2 * self.delta * c33 / (c33 - c55)) ** 0.5 - c55
        return c11, c11 - 2 * c55 * (1 + 2 * self.gamma), c13, c33, c55

    def waves(self, k: Array, omega: complex, reference: float, is_sh: bool) -> tuple[Array, Array]:
        """Each wave's growth with depth, [k, wave], and its (U, W, T, S), [k, 4, wave]. Downgoing ones come first."""
        c11, c12, c13, c33, c55 = self.stiffness(omega, reference)
        inertia, k = self.density * omega**2, k[:, None]
        a, b, coupling = inertia - c11 * k**2, inertia - c55 * k**2, (c13 + c55) * k
        # Waves exp(growth · z) have (C55 growth² + a) (C33 growth² + b) + (coupling · growth)² = 0.
        middle = a * c33 + b * c55 + coupling**2
        if is_sh:
            squares = ((c11 - c12) / 2 * k**2 - inertia) / c55
        elif self.vs > 0:
            squares = (np.sqrt(middle**2 - 4 * c55 * c33 * a * b) * [1, -1] - middle) / (2 * c55 * c33)
        else:
            squares = -a * b / middle
        growth = np.hstack([-np.sqrt(squares), np.sqrt(squares)])
        if is_sh:
            return growth, np.stack([0 * growth, 1 + 0 * growth, 0 * growth, c55 * growth / TRACTION], 1)
        # Either equation gives U over W, unless it is empty.
        first, second = c55 * growth**2 + a, c33 * growth**2 + b
        u, w = np.where(abs(first) > abs(second), [coupling * growth, first], [-second, coupling * growth])
        shapes = np.stack([u, w, c55 * (growth * u - k * w) / TRACTION, (c33 * growth * w + c13 * k * u) / TRACTION], 1)
        return growth, shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


@dataclass
class Slab:
    """Part of a layer, with those of its waves that it can hold. Each is 1 at the face that it comes from."""

    layer: Layer
    growth: Array
    shapes: Array
    start: Array
    unknowns: slice

    def at(self, depth: float) -> Array:
        fields: Array = self.shapes * np.exp(self.growth * (depth - self.start))[:, None, :]
        return fields


def respond(
    job: dict[str, Any], layers: list[Layer], k: Array, omega: complex, reference: float
) -> list[dict[str, Array]]:
    """At each receiver, for a wavelet whose spectrum is 1: the pressure, and the velocities outwards and down."""
    source, is_free = job["sources"]["positions"][0][-1], job.get("boundary", {}).get("top") != "absorbing"
    cuts = sorted({source} | {layer.top for layer in layers[1:]})
    is_sh = job["sources"].get("kind") == "force-y"
    slabs: list[Slab] = []
    for top, base in pairwise([0.0 if is_free else -np.inf, *cuts, np.inf]):
        layer = [layer for layer in layers if layer.top <= max(top, 0.0)][-1]
        growth, shapes = layer.waves(k, omega, reference, is_sh)
        start = np.repeat([top, base], growth.shape[1] // 2)
        held, first = np.isfinite(start), slabs[-1].unknowns.stop if slabs else 0
        slabs.append(Slab(layer, growth[:, held], shapes[:, :, held], start[held], slice(first, first + held.sum())))

    jump, layer = np.zeros((len(k), 4), complex), slabs[cuts.index(source) + 1].layer
    if job["sources"].get("kind", "pressure") == "pressure":
        _, _, c13, c33, _ = layer.stiffness(omega, reference)
        glut = -(layer.velocity**2) / omega**2
        jump[:, W], jump[:, T] = glut / c33, k * glut * (c13 / c33 - 1) / TRACTION
    else:
        jump[:, S] = -1 / TRACTION

    matrix, sides = [], []
    joints = [(0.0, None, slabs[0])] * is_free + [
        (depth, *pair) for depth, pair in zip(cuts, pairwise(slabs), strict=True)
    ]
    for depth, above, below in joints:
        solids = sum(slab is not None and slab.layer.vs > 0 and not is_sh for slab in (above, below))
        for field in [S] + [T] * (solids > 0) + [W] * (above is not None) + [U] * (solids == 2):
            row = np.zeros((len(k), slabs[-1].unknowns.stop), complex)
            row[:, below.unknowns] = below.at(depth)[:, field]
            if above is not None:
                row[:, above.unknowns] = -above.at(depth)[:, field]
            matrix.append(row)
            sides.append(jump[:, field] * (depth == source))
    amplitudes = np.linalg.solve(np.stack(matrix, 1), np.stack(sides, 1)[..., None])

    responses, across = {}, len(job["sources"]["positions"][0]) - 1
    for depth in {position[-1] for position in job["receivers"]["positions"]}:
        slab = slabs[int(np.searchsorted(cuts, depth, side="right"))]
        u, w, _, s = (slab.at(depth) @ amplitudes[:, slab.unknowns])[..., 0].T
        is_under_fluid = slabs[int(np.searchsorted(cuts, depth))].layer.vs == 0 < slab.layer.vs
        c11, c12, c13, c33, _ = slab.layer.stiffness(omega, reference)
        sideways = across * c13 * (TRACTION * s - c13 * k * u) / c33 + (c11 + c12 * (across - 1)) * k * u
        pressure = -TRACTION * s if is_under_fluid else -(sideways + TRACTION * s) / (across + 1)
        responses[depth] = {"p": pressure, "out": 1j * omega * u, "vy" if is_sh else "vz": 1j * omega * w}
    return [responses[position[-1]] for position in job["receivers"]["positions"]]


def seismograms(job: dict[str, Any]) -> Array:
    """[component, receiver, sample], for a Ricker wavelet."""
    layers, frequency = [Layer(**layer) for layer in job["model"]["layers"]], job["wavelet"]["peak_frequency"]
    reference, delay = (
        2 * np.pi * job["model"].get("q_frequency", frequency),
        job["wavelet"].get("delay", 1.5 / frequency),
    )
    offsets = np.array(job["receivers"]["positions"]) - job["sources"]["positions"][0]
    components, ranges = job["receivers"].get("components", ["p"]), np.linalg.norm(offsets[:, :-1], axis=1)
    times = (
        np.arange(round(job["time"]["duration"] / job["time"]["sample_interval"]) + 1) * job["time"]["sample_interval"]
    )
    period = 2 * times[-1]
    damping = -np.log(LEFT) / period
    # The images of the source, 2π/dk apart, are not heard within the period.
    dk = 2 * np.pi / (ranges.max() + 1.5 * period * max(layer.velocity for layer in layers))
    slowest = min(layer.vs or layer.velocity for layer in layers)

    traces = np.zeros((len(components), len(offsets), len(times)))
    for harmonic in range(int(5 * frequency * period)):
        omega = 2 * np.pi * harmonic / period - 1j * damping
        k = np.arange(0, np.hypot(1.3 * omega.real / slowest, -np.log(LEFT) / np.abs(offsets[:, -1]).min()), dk)
        if offsets.shape[1] == 2:
            even, odd, weights = np.cos, np.sin, np.where(k == 0, 0.5, 1) * dk / np.pi
        else:
            # The first weight is Euler and Maclaurin's correction of the trapezoidal rule.
            even, odd, weights = j0, j1, np.where(k == 0, dk / 12, k) * dk / (2 * np.pi)
        square = (omega / (2 * np.pi * frequency)) ** 2
        wavelet = 2 * square / (np.sqrt(np.pi) * frequency) * np.exp(-square)
        wave = wavelet * np.exp(1j * omega * (times - delay)) * (2 if harmonic else 1) / period
        for receiver, response in enumerate(respond(job, layers, k, omega, reference)):
            sums = {
                name: (odd if name == "out" else even)(k * ranges[receiver]) * weights @ response[name]
                for name in response
            }
            sums |= zip(["vx", "vy"], sums["out"] * offsets[receiver, :-1] / ranges[receiver], strict=False)
            traces[:, receiver] += np.outer([sums[name] for name in components], wave).real
    return traces


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("configs", type=Path, nargs="+")
    parser.add_argument("--write", action="store_true", help="replace each .npy, where it is otherwise only compared")
    arguments = parser.parse_args()
    for config in arguments.configs:
        traces, path = seismograms(tomllib.loads(config.read_text("utf-8"))), config.with_suffix(".npy")
        if arguments.write:
            np.save(path, traces.astype(np.float32))
        stored = np.load(path)
        errors = np.linalg.norm(traces - stored, axis=(1, 2)) / np.linalg.norm(stored, axis=(1, 2))
        sys.stdout.write(f"{config.stem}: differs by {errors.max():.1e}\n")


if __name__ == "__main__":
    main()
