"""The functions of the package, and what they return."""

import json
import warnings
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike, NDArray

from ._job import Path, build, floats


@dataclass(frozen=True, eq=False)
class Results:
    """The arrays of a run, named and shaped as in a result file."""

    traces: NDArray[Any]
    """[shot, receiver, sample]"""
    time: NDArray[Any]
    sources: NDArray[Any]
    """[shot, 2]"""
    receivers: NDArray[Any]
    """[shot, receiver, 2]"""
    snapshots: NDArray[Any]
    """[shot, snapshot, x, z]"""
    snapshot_times: NDArray[Any]
    velocity: NDArray[Any]
    """[x, z], as simulated"""
    x: NDArray[Any]
    z: NDArray[Any]
    report: dict[str, Any]
    """What the command line's --json prints."""


@dataclass(frozen=True, eq=False)
class Gradient:
    """A derivative by velocity, summed over shots. The PML is held fixed."""

    gradient: NDArray[Any]
    """[x, z], per node and per m/s"""
    misfit: float
    """The function that it is the derivative of."""
    report: dict[str, Any]


def read_report(text: str) -> dict[str, Any]:
    """Also raises the report's warnings, against the caller's caller."""
    report: dict[str, Any] = json.loads(text)
    for warning in report["warnings"]:
        warnings.warn(warning, stacklevel=3)
    return report


def run(config: Path, **tables: Any) -> Results:
    """Models the shots of a config file."""
    arrays, report = build(config=config, **tables).run()
    return Results(**arrays, report=read_report(report))


def simulate(velocity: ArrayLike | None = None, **tables: Any) -> Results:
    """Models shots in `velocity`, an [x, z] array in m/s, or in the model that the tables name."""
    arrays, report = build(velocity, **tables).run()
    return Results(**arrays, report=read_report(report))


def plan(velocity: ArrayLike | None = None, **tables: Any) -> dict[str, Any]:
    """What `simulate` would do and cost."""
    return read_report(build(velocity, **tables).plan())


def gradient(observed: ArrayLike, velocity: ArrayLike | None = None, **tables: Any) -> Gradient:
    """The misfit ½ Δ Σ (modelled − observed)² and its gradient. `observed` is [shot, receiver, sample]."""
    values, misfit, report = build(velocity, **tables).gradient(floats(observed))
    return Gradient(values, misfit, read_report(report))


def born(perturbation: ArrayLike, velocity: ArrayLike | None = None, **tables: Any) -> Results:
    """The change of the results to first order in `perturbation`, an [x, z] change of velocity on the grid."""
    arrays, report = build(velocity, **tables).born(floats(perturbation))
    return Results(**arrays, report=read_report(report))


def born_adjoint(weights: ArrayLike, velocity: ArrayLike | None = None, **tables: Any) -> Gradient:
    """The gradient of Σ weights · traces, which is the adjoint of `born`."""
    values, total, report = build(velocity, **tables).born_adjoint(floats(weights))
    return Gradient(values, total, read_report(report))
