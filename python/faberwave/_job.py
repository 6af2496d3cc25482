"""From keyword arguments to a checked simulation."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import index
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._drivers import load_triton
from ._native import PARAMETERS, Config, Imaging, Simulation

Path = str | os.PathLike[str]
Observed = ArrayLike | Path | Sequence[Path] | Mapping[str, Path | Sequence[Path]]


def floats(values: ArrayLike) -> NDArray[Any]:
    """As float32 if they are that, and otherwise as float64."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"expected an array of real numbers, not of {array.dtype}")
    is_single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    return np.require(array, np.float32 if is_single else np.float64, "A")


def _settings(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for inner, entry in value.items():
            yield from _settings(f"{key}.{inner}", entry)
    elif key.endswith(".file") and value is not None:
        # Unlike those in a config, a caller's paths start at the current directory.
        yield key, json.dumps(os.path.abspath(value), ensure_ascii=False)
    elif value is not None:
        yield key, _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        entries = (f"{_toml(key)} = {_toml(entry)}" for key, entry in value.items() if entry is not None)
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    # Other JSON values are TOML too, but for infinity.
    return (
        "inf" if isinstance(value, float) and value == np.inf else json.dumps(value, ensure_ascii=False, default=_plain)
    )


def _take_arrays(model: dict[str, Any], names: Iterable[str] = PARAMETERS) -> Iterator[tuple[str, NDArray[Any]]]:
    """Removes those of `names` that are arrays from a table like `model`, and makes the others' paths absolute."""
    for name in names:
        value = model.get(name)
        if isinstance(value, Mapping):
            model[name] = dict(value)
            if "values" in value:
                yield name, floats(model[name].pop("values"))
        elif isinstance(value, str | os.PathLike):
            model[name] = value if str(value).lower() in ("gardner", "model") else {"file": value}
        elif np.ndim(value) > 0:  # type: ignore[arg-type]
            yield name, floats(model.pop(name))


def _take_state(initial: dict[str, Any]) -> tuple[str, NDArray[Any], NDArray[Any] | None] | None:
    """Removes `state` from the `initial` table if it is results, and makes a path absolute."""
    if isinstance(initial.get("state"), str | os.PathLike):
        initial["state"] = os.path.abspath(initial["state"])
        return None
    results = initial.pop("state", None)
    if results is None:
        return None
    if not hasattr(results, "report"):
        raise ValueError(
            "initial.state: expected a result file or whole results, since an array does not tell its grid"
        )
    states = results.others.get("final_state")
    return json.dumps(results.report), floats(results.sources), None if states is None else floats(states)


def _plain(value: Any) -> Any:
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a config cannot hold a {type(value).__name__}. Give numbers, strings, lists or arrays")


def _config(velocity: ArrayLike | None, path: Path | None, tables: dict[str, Any]) -> Config:
    for name in ("sources", "receivers"):
        if not isinstance(tables.get(name), Mapping | None):
            tables[name] = {"positions": np.atleast_2d(tables[name])}
    tables = {name: dict(table) if isinstance(table, Mapping) else table for name, table in tables.items()}
    sections: dict[str, dict[str, Any]] = {name: table for name, table in tables.items() if isinstance(table, dict)}
    wavelet, model, imaging, initial = (sections.get(name, {}) for name in ("wavelet", "model", "imaging", "initial"))
    arrays = [("velocity", velocity), ("wavelet", wavelet.pop("samples", None)), *_take_arrays(model)]
    arrays += [(f"model.{name}", array) for name, array in _take_arrays(model, ["surface", "seabed"])]
    arrays += [(f"initial.{name}", array) for name, array in _take_arrays(initial, ["p", "vx", "vy", "vz"])]
    state = _take_state(initial)
    for name in ("mask", "weights"):
        if isinstance(imaging.get(name), str | os.PathLike):
            imaging[name] = os.path.abspath(imaging[name])
        elif imaging.get(name) is not None:
            arrays.append((f"imaging.{name}", np.asarray(imaging.pop(name)) * 1.0))
    settings = [setting for name, table in tables.items() for setting in _settings(name, table)]
    return Config(path, settings, [(name, floats(array)) for name, array in arrays if array is not None], state)


def _chosen(shots: Iterable[int]) -> list[int]:
    chosen = [index(shot) for shot in shots]
    if any(shot < 0 for shot in chosen):
        raise ValueError(f"there is no shot {min(chosen)}. Shots count from 0")
    return chosen


def build(
    velocity: ArrayLike | None = None, config: Path | None = None, shots: Iterable[int] | None = None, **tables: Any
) -> Simulation:
    return build_as_begun(None, velocity, config, shots, **tables)


def build_as_begun(
    resumed: Path | None,
    /,
    velocity: ArrayLike | None = None,
    config: Path | None = None,
    shots: Iterable[int] | None = None,
    **tables: Any,
) -> Simulation:
    """With the grid and the absorber that the run in `resumed` began with."""
    solver = tables.get("solver")
    if not isinstance(solver, Mapping) or solver.get("backend") != "cpu":
        load_triton()
    simulation = Simulation(_config(velocity, config, tables), resumed)
    return simulation if shots is None else simulation.select(_chosen(shots))


def with_imaging(tables: Mapping[str, Any], **keys: Any) -> dict[str, Any]:
    return {**tables, "imaging": {**(tables.get("imaging") or {}), **keys}}


def all_traces(simulation: Simulation, arrays: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """[shot, receiver, sample], or with several components [shot, component, receiver, sample]."""
    names = simulation.components()
    return arrays["traces"] if len(names) == 1 else np.stack([arrays[f"traces_{name}"] for name in names], axis=1)


def build_imaging(
    observed: Observed,
    velocity: ArrayLike | None = None,
    config: Path | None = None,
    shots: Iterable[int] | None = None,
    **tables: Any,
) -> Imaging:
    def listed(files: Any) -> Any:
        return [files] if isinstance(files, str | os.PathLike) else files

    given = listed(observed)
    if isinstance(given, Mapping):
        given = [f"{name}={os.fspath(path)}" for name, files in given.items() for path in listed(files)]
    are_paths = isinstance(given, list | tuple) and all(isinstance(path, str | os.PathLike) for path in given)
    data = [os.fspath(path) for path in given] if are_paths else floats(given)
    return Imaging(_config(velocity, config, tables), data, None if shots is None else _chosen(shots))
