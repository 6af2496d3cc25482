"""Modelling as a PyTorch operation, so that any loss and optimiser can drive an inversion."""

import json
import warnings
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ._api import read_report
from ._job import PARAMETERS, all_traces, build, with_imaging
from ._native import Simulation

__all__ = ["propagate"]

# The keys of the tables that may be tensors, by the names of their gradients.
_KEYS = {name: ("model", name) for name in PARAMETERS}
_KEYS |= {"wavelet": ("wavelet", "samples"), "moment": ("sources", "moment")}
_OF_SOURCES = {"wavelet", "moment"}


def _simulation(tables: dict[str, Any], arrays: dict[str, NDArray[Any]], varied: list[str]) -> Simulation:
    tables = with_imaging(
        tables,
        parameters=[name for name in varied if name not in _OF_SOURCES] or ["velocity"],
        source_gradient=bool(_OF_SOURCES.intersection(varied)),
    )
    precision = "f64" if arrays["velocity"].dtype == np.float64 else "f32"
    tables["solver"] = {"precision": precision, **(tables.get("solver") or {})}
    for name, (table, key) in _KEYS.items():
        if name in arrays:
            tables[table] = {**tables[table], key: arrays[name]}
    simulation = build(arrays["velocity"], **tables)
    model, is_resampled = simulation.model(), tables["imaging"].get("file_nodes")
    for name in {"velocity", *varied} - _OF_SOURCES:
        own, given = model[name], arrays[name]
        if is_resampled:
            fits = name != "velocity" or 0.5 < own.mean() / given.mean() < 2
        else:
            fits = (given.ndim == 0 or own.shape == given.shape) and np.allclose(own, given, rtol=0, atol=1e-20)
        if not fits or (is_resampled and (tables.get("model") or {}).get("axes", "xz") not in ("xz", "xyz")):
            raise ValueError(
                f"the job resamples or rescales the {name}. Give SI units with z last, on cells of equal sides or "
                'with imaging={"file_nodes": True}'
            )
    return simulation


def _derivative(name: str, arrays: dict[str, NDArray[Any]], shape: torch.Size) -> NDArray[Any]:
    if name == "wavelet" and len(shape) == 2:
        # Sources that did not fire have none.
        every = np.zeros(shape)
        every[arrays["source"].astype(int)] = arrays["gradient_wavelet"]
        return every
    kind = "file_gradient" if "file_gradient" in arrays and name not in _OF_SOURCES else "gradient"
    values = arrays[kind if name == "velocity" else f"{kind}_{name}"]
    return values if shape else np.asarray(values.sum())


class _Propagate(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, tables: dict[str, Any], names: list[str], varied: list[str], *tensors: torch.Tensor
    ) -> torch.Tensor:
        arrays = {name: tensor.detach().cpu().numpy() for name, tensor in zip(names, tensors, strict=True)}
        ctx.simulation, ctx.tape = _simulation(tables, arrays, varied), None
        ctx.inputs = [
            (name, tensor.shape, tensor.dtype, tensor.device) for name, tensor in zip(names, tensors, strict=True)
        ]
        recorded = ctx.simulation.record() if varied else None
        if recorded is None:
            results, report = ctx.simulation.run()
            traces = all_traces(ctx.simulation, results)
        else:
            traces, report, ctx.tape = recorded
        ctx.warnings = read_report(report)["warnings"]
        return torch.from_numpy(traces).to(tensors[0])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        given = weights.cpu().double().numpy()
        arrays, report = (ctx.tape and ctx.tape.finish(given)) or ctx.simulation.born_adjoint(given)
        for warning in set(json.loads(report)["warnings"]) - set(ctx.warnings):
            warnings.warn(warning, stacklevel=2)
        derivatives = (
            torch.from_numpy(_derivative(name, arrays, shape)).to(device, dtype) if is_needed else None
            for (name, shape, dtype, device), is_needed in zip(ctx.inputs, ctx.needs_input_grad[3:], strict=True)
        )
        return None, None, None, *derivatives


def propagate(velocity: torch.Tensor, **tables: Any) -> torch.Tensor:
    """Traces [shot, receiver, sample] for `velocity` [x, z] or [x, y, z] in m/s, as `faberwave.simulate` gives.

    With several components they are [shot, component, receiver, sample]. The other parameters of the `model` table,
    the wavelet's `samples` and the sources' `moment` may be tensors too. The precision follows the velocity's.
    The PML is held fixed: for exact derivatives, set ``boundary.pml_damping`` and keep the edge nodes constant.
    """
    tensors = {"velocity": velocity}
    for name, (table, key) in _KEYS.items():
        if isinstance(tables.get(table), dict) and isinstance(tables[table].get(key), torch.Tensor):
            tensors[name] = tables[table][key]
    varied = [name for name, tensor in tensors.items() if tensor.requires_grad and torch.is_grad_enabled()]
    traces: torch.Tensor = _Propagate.apply(tables, list(tensors), varied, *tensors.values())
    return traces
