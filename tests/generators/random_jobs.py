"""Seeded jobs of every kind that has an exact solution, each with an accuracy to ask of it."""

import json
import runpy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomllib
from numpy.typing import NDArray

Array = NDArray[Any]
Tables = dict[str, Any]
Layers = list[dict[str, float]]
Between = Callable[[float, float], float]

seismograms = runpy.run_path(str(Path(__file__).with_name("flat_layers.py")))["seismograms"]
RELIEF = Path(__file__).parents[1] / "cases/relief"
ACCURACIES = [0.1, 0.03, 0.01, 0.05, 0.02]
WATER = {"velocity": 1500.0, "density": 1000.0}


def solid(vs: float, ratio: float) -> dict[str, float]:
    return {"velocity": vs * ratio, "vs": vs, "density": 1600 + 0.4 * vs}


def guide(between: Between) -> Layers:
    return [{"velocity": between(1450, 1800)}, {"velocity": between(2200, 3500)}]


def dense(between: Between) -> Layers:
    return [{"velocity": between(1600, 3200), "density": between(1200, 2600)} for _ in range(4)]


def lossy(between: Between) -> Layers:
    rocks = [(between(1500, 1900), between(8, 20)), (between(2100, 2800), between(15, 60))]
    return [{"velocity": velocity, "density": 2000, "q": q} for velocity, q in rocks]


def rock(between: Between) -> Layers:
    return [solid(between(900, 1700), between(1.65, 2.1)) for _ in range(3)]


def soil(between: Between) -> Layers:
    return [solid(between(300, 600), between(1.8, 3.5)), solid(between(900, 1500), 1.8)]


def lossy_soil(between: Between) -> Layers:
    qualities = between(8, 25), between(30, 100)
    return [layer | {"q": 1.5 * q, "qs": q} for layer, q in zip(soil(between), qualities, strict=True)]


def seabed(between: Between) -> Layers:
    return [WATER, solid(between(600, 1100), between(2, 2.8)), solid(between(1300, 1900), 1.8)]


def shale(between: Between) -> Layers:
    thomsen = {"epsilon": between(0.1, 0.3), "delta": between(-0.05, 0.1)}
    return [solid(between(800, 1100), 2) | thomsen, solid(between(1200, 1600), 1.8)]


def pseudo_acoustic(between: Between) -> Layers:
    thomsen = {"epsilon": between(0.12, 0.25), "delta": between(0, 0.1)}
    return [WATER, {"velocity": between(1900, 2500), "density": 2000} | thomsen]


@dataclass(frozen=True)
class Kind:
    layers: Callable[[Between], Layers]
    source: str = "pressure"
    components: tuple[str, ...] = ("p",)
    shots: int = 1
    wavelengths: float = 12
    """Of the slowest wave at the peak frequency, along the line."""
    axes: int = 2
    is_gridded: bool = False
    """Whether the layers are given as arrays, on nodes far finer than the waves need."""


GEOPHONES = ("vx", "vz")
LEVEL = {
    "guide": Kind(guide, shots=9, wavelengths=40),
    "density": Kind(dense, shots=2),
    "long": Kind(dense, wavelengths=70),
    "low-q": Kind(lossy, shots=3),
    "rock": Kind(rock, "force-z", GEOPHONES, shots=3),
    "gridded": Kind(rock, "pressure", GEOPHONES, is_gridded=True),
    "soil": Kind(soil, "force-z", GEOPHONES),
    "low-q-soil": Kind(lossy_soil, "force-z", GEOPHONES),
    "seabed": Kind(seabed, "pressure", ("p", *GEOPHONES), shots=2),
    "shale": Kind(shale, "force-z", GEOPHONES),
    "vti-fluid": Kind(pseudo_acoustic),
    "love": Kind(soil, "force-y", ("vy",), shots=5, wavelengths=20),
    "3d-guide": Kind(guide, shots=2, wavelengths=6, axes=3),
    "3d-low-q": Kind(lossy, wavelengths=4, axes=3),
    "3d-rock": Kind(rock, "force-z", ("vx", "vy", "vz"), wavelengths=3, axes=3),
    "3d-seabed": Kind(seabed, "pressure", ("p", "vz"), wavelengths=3, axes=3),
}
# Their solutions are stored, and the seed picks one.
STORED = {
    "hill": ["random-0", "random-1", "hill", "hill-fluid", "random-3", "random-5", "random-6", "random-8"],
    "slope": ["random-2", "slope", "random-4", "random-7", "random-9"],
    "tilted": ["tilted", "plate"],
    "3d-relief": ["3d-tilted", "3d-slope"],
}
KINDS = [*LEVEL, *STORED]


@dataclass(frozen=True)
class Job:
    tables: Tables
    """For `faberwave.simulate`."""
    exact: Array
    """[shot, component, receiver, sample]"""
    accuracy: float

    def errors(self, results: Any) -> Array:
        """Of each shot's worst component, in what `faberwave.simulate` gives."""
        names = self.tables["receivers"].get("components", ["p"])
        traces = np.stack([getattr(results, f"traces_{name}") for name in names], 1)
        apart, size = (np.linalg.norm(values, axis=(2, 3)) for values in (traces - self.exact, self.exact))
        worst: Array = (apart / size).max(axis=1)
        return worst

    def write(self, path: Path) -> None:
        """As a config, with its arrays beside it."""

        def text(name: str, value: Any) -> str:
            if isinstance(value, np.ndarray):
                np.save(path.with_name(f"{name}.npy"), value)
                return f'"{name}.npy"'
            if isinstance(value, dict):
                return "{" + ", ".join(f"{key} = {text(key, entry)}" for key, entry in value.items()) + "}"
            if isinstance(value, list):
                return "[" + ", ".join(text(name, entry) for entry in value) + "]"
            return json.dumps(value, default=str)

        tables = dict(self.tables)
        if "velocity" in tables:
            tables["model"] = tables["model"] | {"file": tables.pop("velocity"), "axes": "xz"}
        path.write_text("".join(f"{name} = {text(name, table)}\n" for name, table in tables.items()), "utf-8")


def level_tables(kind: Kind, between: Between) -> Tables:
    layers = kind.layers(between)
    slowest = min(layer.get("vs") or layer["velocity"] for layer in layers)
    frequency = round(between(8, 20), 1)
    wavelength = slowest / frequency
    tops = wavelength * np.cumsum([0, *(between(0.25, 1.5 if kind.axes == 2 else 0.7) for _ in layers[1:])])
    spacing = round(wavelength / 40, 2)
    if kind.is_gridded:
        tops = np.maximum(0, spacing * (np.round(tops / spacing) - 0.5))
    length, width, depth = kind.wavelengths * wavelength, 1.5 * wavelength, tops[-1] + wavelength
    is_solid = "vs" in layers[0]

    # Sources lie in the first layer, and receivers on the ground, on an interface or under it.
    source = between(0.15 * wavelength, max(0.2 * wavelength, 0.8 * tops[1]))
    depths = [0.0 if is_solid else 0.06 * wavelength, tops[1], tops[-1] + 0.4 * wavelength]
    depths = [at for at in depths if abs(at - source) > 0.04 * wavelength and between(0, 1) < 0.7] or depths[-1:]

    def point(x: float, z: float) -> list[float]:
        return [x, *([between(0.15, 0.85) * width] if kind.axes == 3 else []), z]

    first = between(0.01, 0.08) * length
    sources = [point(x, source) for x in np.linspace(first, 0.55 * length - wavelength, kind.shots)]
    receivers = [point(between(0.55, 0.99) * length, depths[place % len(depths)]) for place in range(8)]
    sides = {"x": length, "y": width, "z": depth}
    shape = {axis: int(sides[axis] / spacing) + 2 for axis in ("xz" if kind.axes == 2 else "xyz")}
    layers = [layer | {"top": float(top)} for layer, top in zip(layers, tops, strict=True)]
    is_open = kind.layers in (dense, rock, lossy) and between(0, 1) < 0.35
    interval = round(0.1 / frequency, 4)
    return {
        "model": {"shape": shape, "spacing": spacing, "layers": layers},
        "boundary": {"top": "absorbing" if is_open else "pressure-release"},
        "wavelet": {"peak_frequency": frequency},
        "sources": {"positions": sources, "kind": kind.source},
        "receivers": {"positions": receivers, "components": list(kind.components)},
        "time": {"duration": interval * round(12 * kind.wavelengths + 35), "sample_interval": interval},
    }


def solved(tables: Tables) -> Array:
    """All shots lie at one depth, so they are one shot with more receivers."""
    sources, receivers = (np.array(tables[name]["positions"]) for name in ("sources", "receivers"))
    moved = (receivers - (sources - sources[0])[:, None]).reshape(-1, sources.shape[1])
    traces: Array = seismograms(tables | {"receivers": tables["receivers"] | {"positions": moved.tolist()}})
    return traces.reshape(len(traces), len(sources), len(receivers), -1).swapaxes(0, 1)


def gridded(tables: Tables) -> Tables:
    shape, spacing, layers = (tables["model"][key] for key in ("shape", "spacing", "layers"))
    rows = np.searchsorted([layer["top"] for layer in layers[1:]], spacing * np.arange(shape["z"]))
    names = ("velocity", "vs", "density")
    arrays = {name: np.tile(np.array([layer[name] for layer in layers])[rows], (shape["x"], 1)) for name in names}
    return tables | {"velocity": arrays.pop("velocity"), "model": {"spacing": spacing} | arrays}


def job(name: str, seed: int) -> Job:
    accuracy = ACCURACIES[(seed + KINDS.index(name)) % len(ACCURACIES)]
    if name in STORED:
        path = RELIEF / f"{STORED[name][seed % len(STORED[name])]}.toml"
        tables, exact = tomllib.loads(path.read_text("utf-8")), np.load(path.with_suffix(".npy"))[None]
        horizons = {key: RELIEF / tables["model"][key] for key in ("surface", "seabed") if key in tables["model"]}
        # That solution is of a plane that never ends, and so 3 % from the model's.
        accuracy = 0.1 if path.stem == "3d-slope" else accuracy
        return Job(tables | {"model": tables["model"] | horizons}, exact, accuracy)
    kind, random = LEVEL[name], np.random.default_rng([seed, KINDS.index(name)])
    tables = level_tables(kind, lambda low, high: float(random.uniform(low, high)))
    return Job(gridded(tables) if kind.is_gridded else tables, solved(tables), accuracy)
