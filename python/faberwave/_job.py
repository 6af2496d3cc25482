"""From keyword arguments to a checked simulation."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from operator import index
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import Simulation

Path = str | os.PathLike[str]

_PARAMETERS = ("density", "vs", "q", "qs", "epsilon", "delta")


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


def _take_arrays(model: dict[str, Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Removes the parameters that are arrays from the `model` table, and makes the others' paths absolute."""
    for name in _PARAMETERS:
        value = model.get(name)
        if isinstance(value, Mapping):
            model[name] = dict(value)
            if "values" in value:
                yield name, floats(model[name].pop("values"))
        elif isinstance(value, str | os.PathLike):
            model[name] = value if str(value).lower() == "gardner" else {"file": value}
        elif np.ndim(value) > 0:  # type: ignore[arg-type]
            yield name, floats(model.pop(name))


def _plain(value: Any) -> Any:
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a config cannot hold a {type(value).__name__}. Give numbers, strings, lists or arrays")


def build(
    velocity: ArrayLike | None = None, config: Path | None = None, shots: Iterable[int] | None = None, **tables: Any
) -> Simulation:
    for name in ("sources", "receivers"):
        if not isinstance(tables.get(name), Mapping | None):
            tables[name] = {"positions": np.atleast_2d(tables[name])}
    samples = None
    if isinstance(tables.get("wavelet"), Mapping):
        tables["wavelet"] = dict(tables["wavelet"])
        samples = tables["wavelet"].pop("samples", None)
    parameters = []
    if isinstance(tables.get("model"), Mapping):
        tables["model"] = dict(tables["model"])
        parameters = list(_take_arrays(tables["model"]))
    settings = [setting for name, table in tables.items() for setting in _settings(name, table)]
    velocity, samples = (None if array is None else floats(array) for array in (velocity, samples))
    simulation = Simulation(config, settings, velocity, samples, parameters)
    if shots is None:
        return simulation
    chosen = [index(shot) for shot in shots]
    if any(shot < 0 for shot in chosen):
        raise ValueError(f"there is no shot {min(chosen)}. Shots count from 0")
    return simulation.select(chosen)
