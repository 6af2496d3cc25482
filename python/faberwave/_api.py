"""The functions of the package, and what they return."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from importlib.util import find_spec
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._job import Observed, Path, build, build_imaging, floats, with_imaging

if TYPE_CHECKING:
    from ._operator import WaveOperator


def _empty() -> NDArray[Any]:
    return np.empty(0)


def _among(arrays: dict[str, NDArray[Any]], name: str) -> NDArray[Any]:
    if name not in arrays:
        raise AttributeError(f"these results have no {name}. Beside their fields they have {sorted(arrays)}")
    return arrays[name]


@dataclass(frozen=True, eq=False)
class Results:
    """The arrays of a run, named and shaped as in a result file."""

    traces: NDArray[Any]
    """[shot, receiver, sample], of the first component"""
    time: NDArray[Any]
    sources: NDArray[Any]
    """[shot, 2], or [shot, 3] in 3-D"""
    receivers: NDArray[Any]
    """[shot, receiver, 2], or [shot, receiver, 3]"""
    snapshots: NDArray[Any]
    """[shot, snapshot, x, z], or [shot, snapshot, x, y, z]"""
    snapshot_times: NDArray[Any]
    velocity: NDArray[Any]
    """[x, z] or [x, y, z], as simulated"""
    x: NDArray[Any]
    z: NDArray[Any]
    report: dict[str, Any]
    """What the command line's --json prints."""
    y: NDArray[Any] = field(default_factory=_empty)
    """Empty in 2-D."""
    snapshot_x: NDArray[Any] = field(default_factory=_empty)
    """With `snapshot_y` and `snapshot_z`, where the nodes that snapshots keep lie."""
    snapshot_y: NDArray[Any] = field(default_factory=_empty)
    snapshot_z: NDArray[Any] = field(default_factory=_empty)
    others: dict[str, NDArray[Any]] = field(default_factory=dict)
    """The datasets that only some jobs have, such as `traces_vz` and `density`. Each is an attribute too."""

    def __getattr__(self, name: str) -> NDArray[Any]:
        others: dict[str, NDArray[Any]] = vars(self).get("others", {})
        if name == "traces_p" and others.keys() <= {"final_state", "surface", "seabed"}:
            return self.traces
        return _among(others, name)


def results(arrays: dict[str, NDArray[Any]], report: dict[str, Any]) -> Results:
    usual = {entry.name: arrays.pop(entry.name) for entry in fields(Results) if entry.name in arrays}
    return Results(**usual, others=arrays, report=report)


@dataclass(frozen=True, eq=False)
class Gradient:
    """A derivative by velocity, and by any other `imaging.parameters`, summed over shots. The PML is held fixed."""

    gradient: NDArray[Any]
    """[x, z] or [x, y, z], per node and per m/s"""
    misfit: float
    """The function that it is the derivative of."""
    report: dict[str, Any]
    others: dict[str, NDArray[Any]] = field(default_factory=dict)
    """What only some jobs have, such as `gradient_vs` or an estimated `wavelet`. Each is an attribute too."""

    def __getattr__(self, name: str) -> NDArray[Any]:
        return _among(vars(self).get("others", {}), name)


def differentiated(arrays: dict[str, NDArray[Any]], report: dict[str, Any]) -> Gradient:
    return Gradient(arrays.pop("gradient"), report["misfit"], report, arrays)


@dataclass(frozen=True, eq=False)
class Findings:
    """An image or an inverted model."""

    arrays: dict[str, NDArray[Any]]
    """Named as in a result file: `image`, `velocity`, `misfit`, `wavelet` and so on. Each is an attribute too."""
    report: dict[str, Any]

    def __getattr__(self, name: str) -> NDArray[Any]:
        return _among(vars(self).get("arrays", {}), name)


def read_report(text: str) -> dict[str, Any]:
    """Also raises the report's warnings, against the caller's caller."""
    report: dict[str, Any] = json.loads(text)
    for warning in report["warnings"]:
        warnings.warn(warning, stacklevel=3)
    return report


def run(config: Path, **tables: Any) -> Results:
    """Models the shots of a config file."""
    arrays, report = build(config=config, **tables).run()
    return results(arrays, read_report(report))


def simulate(velocity: ArrayLike | None = None, **tables: Any) -> Results:
    """Models shots in `velocity`, an [x, z] or [x, y, z] array in m/s, or in the model that the tables name."""
    arrays, report = build(velocity, **tables).run()
    return results(arrays, read_report(report))


def plan(velocity: ArrayLike | None = None, **tables: Any) -> dict[str, Any]:
    """What `simulate` would do and cost."""
    return read_report(build(velocity, **tables).plan())


def operator(velocity: ArrayLike | None = None, **tables: Any) -> "WaveOperator":
    """H of dU/dt = H U + `.source` s(t) for the first shot, as a SciPy `LinearOperator` on the job's back end."""
    if find_spec("scipy") is None:
        raise ImportError("faberwave.operator gives a SciPy LinearOperator. Install that with: pip install scipy")
    from ._operator import WaveOperator

    simulation = build(velocity, **tables)
    native = simulation.operator()
    arrays, report = native.parts()
    return WaveOperator(native, arrays, read_report(report), prod(simulation.data_shape()[1:-1]))


def hold(velocity: ArrayLike | None = None, **tables: Any) -> dict[str, Any]:
    """The tables, with all that would follow from each model fixed as it is for this one.

    That is the spacing, the rows, the absorber, and what the stencil's weights and the relaxations of Q are fitted for.
    In a loop over models the misfit is then one smooth function, and the gradient is its derivative.
    """
    report = json.loads(build(velocity, **tables).plan())
    held = {
        "grid": ["spacing", "stencil_velocities", "contacts", "row_thicknesses"],
        "boundary": ["absorber", "pml_cells", *(["pml_damping"] if report["absorber"] == "pml" else [])],
        "model": ["typical_q", "relaxations"],
    }
    fixed = {table: {key: report[key] for key in keys if key in report} for table, keys in held.items()}
    fixed["grid"] |= {"rows": "adapted"} if "row_thicknesses" in report else {}
    return tables | {table: {**(tables.get(table) or {}), **keys} for table, keys in fixed.items()}


def gradient(observed: Observed, velocity: ArrayLike | None = None, **tables: Any) -> Gradient:
    """The misfit ½ Δ Σ (modelled − observed)², or that of the `imaging` table, and its gradient.

    `observed` is [shot, receiver, sample], one or more files, or files by component as in ``{"vz": "z.sgy"}``.
    The model is taken as it is, without smoothing.
    """
    arrays, report = build_imaging(observed, velocity, **tables).gradient()
    return differentiated(arrays, read_report(report))


def migrate(observed: Observed, velocity: ArrayLike | None = None, **tables: Any) -> Findings:
    """What the command of that name writes: `image`, and any `gathers`, `wavelet` and `misfit`."""
    arrays, report = build_imaging(observed, velocity, **tables).migrate()
    return Findings(arrays, read_report(report))


def invert(observed: Observed, velocity: ArrayLike | None = None, **tables: Any) -> Findings:
    """What the command of that name writes: the inverted model, its `coverage`, each `misfit`, and any `wavelet`."""
    arrays, report = build_imaging(observed, velocity, **tables).invert()
    return Findings(arrays, read_report(report))


def born(
    perturbation: ArrayLike | Mapping[str, ArrayLike], velocity: ArrayLike | None = None, **tables: Any
) -> Results:
    """The change of the results to first order in `perturbation`, a change of velocity at each node of the grid.

    It may also be a dict of changes by parameter, as in ``{"velocity": dvp, "vs": dvs}``.
    """
    if isinstance(perturbation, Mapping):
        tables, changes = with_imaging(tables, parameters=list(perturbation)), list(map(floats, perturbation.values()))
        perturbation = changes[0] if len(changes) == 1 else np.stack(changes)
    arrays, report = build(velocity, **tables).born(floats(perturbation))
    return results(arrays, read_report(report))


def born_adjoint(weights: ArrayLike, velocity: ArrayLike | None = None, **tables: Any) -> Gradient:
    """The gradient of Σ weights · traces, which is the adjoint of `born`."""
    arrays, report = build(velocity, **tables).born_adjoint(floats(weights))
    return differentiated(arrays, read_report(report))
