"""The traces and the snapshot of each given 2-D config of constant density, without time error.

It assembles the operator of docs/numerics.md as a sparse matrix, and integrates it in f64 with SciPy. Sources and
receivers must lie on nodes.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import tomllib
from numpy.typing import NDArray
from scipy import sparse
from scipy.integrate import solve_ivp

Array = NDArray[Any]
SECOND = [-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560]
FIRST = {6: [75 / 64, -25 / 384, 3 / 640, 0], 8: [1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168]}


def interior(targets: Array, points: Array, weights: list[float], is_odd: bool) -> Array:
    """[target, point]. `weights` go from the middle outwards."""
    distances = points[None, :] - targets[:, None]
    matrix: Array = np.append(weights, 0)[np.minimum(np.abs(distances).astype(int), len(weights))]
    return matrix * np.sign(distances) if is_odd else matrix


def one_sided(targets: Array, points: Array, derivative: int, left_out: int) -> Array:
    """[target, point]: exact for as many powers of z as there are points, without the power `left_out`."""
    monomials = [
        np.polynomial.Polynomial.basis(power, [-4, 4]) for power in range(len(points) + 1) if power != left_out
    ]
    values = [monomial(points) for monomial in monomials]
    return np.linalg.solve(values, [monomial.deriv(derivative)(targets) for monomial in monomials]).T


def axis(count: int, cells: int, order: int, top: str) -> tuple[Array, Array, list[Any]]:
    """In cells from the model's first node: the nodes and the half points; then ∂², and ∂ to half points and back."""
    first = {"absorbing": 1 - cells, "pressure-release": 1}.get(top, 0)
    nodes, halves = (
        np.arange(first, count + cells - 1.0),
        np.arange(min(first, 1) - (first != 0) + 0.5, count + cells - 1),
    )
    stencils = [(nodes, nodes, SECOND, False), (halves, nodes, FIRST[order], True), (nodes, halves, FIRST[order], True)]
    second, forward, backward = (interior(*stencil) for stencil in stencils)
    if top == "neumann":
        second[:4], forward[:3], backward[:4] = 0, 0, 0
        second[:4, :9] = one_sided(nodes[:4], nodes[:9], 2, 1)
        forward[:3, :8] = one_sided(halves[:3], nodes[:8], 1, 1)
        backward[:4, :8] = one_sided(nodes[:4], halves[:8], 1, 0)
    elif top != "absorbing":
        # Each point below the surface also stands for its image.
        parity = 1 if top == "rigid" else -1
        for matrix, (targets, points, weights, is_odd), sign in zip(
            (second, forward, backward), stencils, (1, 1, -1), strict=True
        ):
            matrix += sign * parity * (points > 0) * interior(targets, -points, weights, is_odd)
    return nodes, halves, [sparse.csr_array(matrix) for matrix in (second, forward, backward)]


def solve(path: Path, tolerance: float) -> dict[str, Array]:
    job = tomllib.loads(path.read_text("utf-8"))
    model, h, boundary = (
        np.load(path.with_name(job["model"]["file"])).astype(float),
        job["model"]["spacing"],
        job["boundary"],
    )
    cells, order = boundary.get("pml_cells", 20), boundary.get("pml_derivative_order", 6)
    damping = boundary.get("pml_damping", 1.5 * model.max() * np.log(1e5) / (cells * h))
    x, x_half, (dxx, dx, dx_back) = axis(model.shape[0], cells, order, "absorbing")
    z, z_half, (dzz, dz, dz_back) = axis(model.shape[1], cells, order, boundary["top"])

    def beta(points: Array, count: int) -> Array:
        return np.asarray(damping * (np.maximum(np.maximum(-points, points - count + 1), 0) / cells) ** 2)

    def diagonal(values: Array) -> Any:
        return sparse.diags_array(values.ravel())

    bx, bx_half = (beta(points, model.shape[0])[:, None] for points in (x, x_half))
    bz, bz_half = (beta(points, model.shape[1])[None, :] for points in (z, z_half))
    c = model[
        np.ix_(*(np.clip(nodes, 0, count - 1).astype(int) for nodes, count in zip((x, z), model.shape, strict=True)))
    ]
    dxx, dx, dx_back = (sparse.kron(matrix, sparse.eye_array(len(z))) for matrix in (dxx / h**2, dx / h, dx_back / h))
    dzz, dz, dz_back = (sparse.kron(sparse.eye_array(len(x)), matrix) for matrix in (dzz / h**2, dz / h, dz_back / h))
    k = diagonal(c**2)
    blocks = [
        [None, sparse.eye_array(c.size), None, None],
        [k @ (dxx + dzz) - diagonal(bx * bz), -diagonal(bx + bz), k @ dx_back, k @ dz_back],
        [diagonal(bz - bx_half) @ dx, None, -diagonal(bx_half + 0 * bz), None],
        [diagonal(bx - bz_half) @ dz, None, None, -diagonal(bz_half + 0 * bx)],
    ]
    operator = sparse.block_array(blocks, format="csr")

    (source_x, source_z), radius = job["sources"]["positions"][0], job["sources"].get("bump_radius")
    squares = (h * x[:, None] - source_x) ** 2 + (h * z[None, :] - source_z) ** 2
    pattern = (squares == 0) * (c / h) ** 2 * np.where(z == 0, 1 + (boundary["top"] == "rigid"), 1)
    if radius:
        inside = squares < radius**2
        pattern = inside * np.exp(inside * squares / np.where(inside, squares - radius**2, 1))

    def rate(time: float, state: Array) -> Array:
        square = (np.pi * job["wavelet"]["peak_frequency"] * (time - job["wavelet"]["delay"])) ** 2
        change: Array = operator @ state
        change[c.size : 2 * c.size] += (1 - 2 * square) * np.exp(-square) * pattern.ravel()
        return change

    interval, line = job["time"]["sample_interval"], job["receivers"]["line"]
    times = np.arange(round(job["time"]["duration"] / interval) + 1) * interval
    floor = 1e-7 * tolerance * pattern.max()
    states = solve_ivp(rate, times[[0, -1]], np.zeros(operator.shape[0]), "DOP853", times, rtol=tolerance, atol=floor).y
    # On the model's nodes. A pressure-release surface is no unknown.
    fields = np.pad(states[: c.size].reshape(*c.shape, -1), [(0, 0), (int(z[0] == 1), 0), (0, 0)])
    fields = fields[cells - 1 :, max(0, -int(z[0])) :][: model.shape[0], : model.shape[1]]
    receivers = np.rint(np.linspace(line["from"], line["to"], line["count"]) / h).astype(int)
    samples = np.rint(np.array(job["output"]["snapshots"]) / interval).astype(int)
    return {
        "traces": fields[tuple(receivers.T)],
        "snapshots": np.ascontiguousarray(np.moveaxis(fields[..., samples], 2, 0)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("configs", type=Path, nargs="+")
    parser.add_argument("--write", action="store_true", help="replace each .npy, where it is otherwise only compared")
    parser.add_argument("--tolerance", type=float, default=1e-11)
    arguments = parser.parse_args()
    for config in arguments.configs:
        for name, values in solve(config, arguments.tolerance).items():
            path = config.with_suffix(f".{name}.npy")
            if arguments.write:
                np.save(path, values)
            stored = np.load(path)
            sys.stdout.write(
                f"{path.stem}: differs by {np.linalg.norm(values - stored) / np.linalg.norm(stored):.1e}\n"
            )


if __name__ == "__main__":
    main()
