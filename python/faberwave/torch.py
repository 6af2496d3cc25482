"""Modelling as a PyTorch operation, so that any loss and optimiser can drive an inversion."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import torch
from numpy.typing import NDArray
from torch.autograd import forward_ad

from ._api import read_report
from ._job import all_traces, build, with_imaging
from ._native import PARAMETERS, Simulation, Tape

__all__ = ["propagate"]

# The keys of the tables that may be tensors, by the names of their gradients.
_KEYS = {name: ("model", name) for name in PARAMETERS}
_KEYS |= {"wavelet": ("wavelet", "samples"), "moment": ("sources", "moment")}
_OF_SOURCES = {"wavelet", "moment"}


def _parameters(varied: list[str]) -> list[str]:
    return [name for name in varied if name not in _OF_SOURCES]


def _simulation(tables: dict[str, Any], arrays: dict[str, NDArray[Any]], varied: list[str]) -> Simulation:
    tables = with_imaging(
        tables,
        parameters=_parameters(varied) or None,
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
        held, given = model[name], arrays[name]
        if is_resampled:
            fits = name != "velocity" or 0.5 < held.mean() / given.mean() < 2
        else:
            fits = (given.ndim == 0 or held.shape == given.shape) and np.allclose(held, given, rtol=0, atol=1e-20)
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


def _numpy(tensor: torch.Tensor) -> NDArray[Any]:
    array: NDArray[Any] = tensor.detach().cpu().numpy()
    return array


def _like(values: NDArray[Any], tensor: torch.Tensor, what: str) -> torch.Tensor:
    """In the tensor's type and on its device."""
    peak, limits = float(np.abs(values).max(initial=0)), torch.finfo(tensor.dtype)
    if 0 < peak < limits.tiny or peak > limits.max:
        warnings.warn(
            f"{what} reaches {peak:.1e}, for which {tensor.dtype} has no room. Scale the loss or the source, or give "
            "float64 tensors",
            stacklevel=2,
        )
    return torch.from_numpy(values).to(tensor.device, tensor.dtype)


@dataclass
class _Call:
    """One call of `propagate`: the names of its tensors, and what its forward run leaves for its derivatives."""

    tables: dict[str, Any]
    names: list[str]
    varied: list[str]
    keeps_fields: bool
    simulation: Simulation | None = None
    tape: Tape | None = None
    warnings: list[str] = field(default_factory=list)

    def warn_of_more(self, report: str) -> None:
        for warning in set(json.loads(report)["warnings"]) - set(self.warnings):
            warnings.warn(warning, stacklevel=2)


def _refuse_second_derivative() -> NoReturn:
    raise NotImplementedError(
        "faberwave has no second derivatives by the model. For Gauss and Newton's Hessian, apply vjp to the result of "
        "jvp, or use faberwave.linear.Born"
    )


class _FirstOrder(torch.autograd.Function):
    """Passes on a tensor that a derivative depends on, and raises if autograd comes back this way."""

    @staticmethod
    def forward(tensor: torch.Tensor) -> torch.Tensor:
        return tensor.view_as(tensor)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *weights: torch.Tensor) -> NoReturn:
        _refuse_second_derivative()

    @staticmethod
    def jvp(ctx: Any, *changes: torch.Tensor) -> NoReturn:
        _refuse_second_derivative()


class _Born(torch.autograd.Function):
    """From a change of each varied tensor, or None, to that of the traces. The call's tensors follow the changes."""

    @staticmethod
    def forward(call: _Call, simulation: Simulation, *given: Any) -> torch.Tensor:
        changes = dict(zip(call.varied, given, strict=False))
        unknown = [name for name in _OF_SOURCES & set(changes) if changes[name] is not None and changes[name].any()]
        if unknown or call.tables.get("imaging", {}).get("file_nodes"):
            what = f"the {unknown[0]}" if unknown else "a model that is resampled"
            raise NotImplementedError(f"forward mode cannot differentiate by {what}. Use backward or vjp")
        shape = simulation.model()["velocity"].shape
        stack = [
            np.zeros(shape) if changes.get(name) is None else np.broadcast_to(_numpy(changes[name]), shape)
            for name in _parameters(call.varied)
        ] or [np.zeros(shape)]
        arrays, report = simulation.born(np.array(stack if len(stack) > 1 else stack[0], np.float64))
        call.warn_of_more(report)
        return _like(all_traces(simulation, arrays), given[len(changes)], "the change of the traces")

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.call, ctx.simulation, *given = inputs
        ctx.save_for_backward(*given[len(ctx.call.varied) :])

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        gradients = _Adjoint.apply(ctx.call, ctx.simulation, weights, *ctx.saved_tensors)
        needed = (
            gradient if is_needed else None
            for gradient, is_needed in zip(gradients, ctx.needs_input_grad[2:], strict=False)
        )
        return None, None, *needed, *(None for _ in ctx.call.names)


class _Adjoint(torch.autograd.Function):
    """From weights of the traces to the derivative by each varied tensor. `_Born` is its transpose."""

    @staticmethod
    def forward(
        call: _Call, simulation: Simulation, weights: torch.Tensor, *tensors: torch.Tensor
    ) -> tuple[torch.Tensor, ...]:
        given = _numpy(weights.double())
        arrays, report = (call.tape and call.tape.finish(given)) or simulation.born_adjoint(given)
        call.warn_of_more(report)
        by_name = dict(zip(call.names, tensors, strict=True))
        return tuple(
            _like(_derivative(name, arrays, by_name[name].shape), by_name[name], f"the gradient by the {name}")
            for name in call.varied
        )

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.call, ctx.simulation, _, *tensors = inputs
        ctx.save_for_backward(*tensors)

    @staticmethod
    def backward(ctx: Any, *changes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        change = _Born.apply(ctx.call, ctx.simulation, *changes, *ctx.saved_tensors)
        return None, None, change, *(None for _ in ctx.call.names)


class _Propagate(torch.autograd.Function):
    @staticmethod
    def forward(call: _Call, *tensors: torch.Tensor) -> torch.Tensor:
        arrays = {name: _numpy(tensor) for name, tensor in zip(call.names, tensors, strict=True)}
        call.simulation = _simulation(call.tables, arrays, call.varied)
        recorded = call.simulation.record() if call.keeps_fields else None
        if recorded is None:
            results, text = call.simulation.run()
            traces = all_traces(call.simulation, results)
        else:
            traces, text, call.tape = recorded
        report = read_report(text)
        call.warnings = report["warnings"]
        follows = {"stencil_velocities": "the stencil's weights", "row_thicknesses": "the rows"}
        loose = [what for key, what in follows.items() if key in report and key not in call.tables.get("grid", {})]
        if call.keeps_fields and loose:
            warnings.warn(
                f"{loose[0]} are fitted to each model, so the loss jumps as that changes. Keep them as they "
                "are with tables = faberwave.hold(start, **tables)",
                stacklevel=4,
            )
        return _like(traces, tensors[0], "a trace")

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.call, *tensors = inputs
        ctx.simulation = ctx.call.simulation
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        gradients = _Adjoint.apply(ctx.call, ctx.simulation, weights, *map(_FirstOrder.apply, ctx.saved_tensors))
        return None, *map(dict(zip(ctx.call.varied, gradients, strict=True)).get, ctx.call.names)

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: torch.Tensor | None) -> Any:
        by_name = dict(zip(ctx.call.names, changes, strict=True))
        tensors = map(_FirstOrder.apply, ctx.saved_tensors)
        return _Born.apply(ctx.call, ctx.simulation, *(by_name[name] for name in ctx.call.varied), *tensors)


def _tensors_in(key: str, value: Any) -> Iterator[tuple[str, torch.Tensor]]:
    if isinstance(value, torch.Tensor):
        yield key, value
    elif isinstance(value, Mapping):
        for inner, entry in value.items():
            yield from _tensors_in(f"{key}.{inner}" if key else inner, entry)
    elif isinstance(value, list | tuple):
        for place, entry in enumerate(value):
            yield from _tensors_in(f"{key}[{place}]", entry)


def _needs_gradient(tensor: torch.Tensor) -> bool:
    return bool(tensor.requires_grad and torch.is_grad_enabled())


def _is_varied(tensor: torch.Tensor) -> bool:
    return _needs_gradient(tensor) or forward_ad.unpack_dual(tensor).tangent is not None


def propagate(velocity: torch.Tensor, **tables: Any) -> torch.Tensor:
    """Traces [shot, receiver, sample] for `velocity` [x, z] or [x, y, z] in m/s, as `faberwave.simulate` gives.

    With several components they are [shot, component, receiver, sample]. The other parameters of the `model` table,
    the wavelet's `samples` and the sources' `moment` may be tensors too. The precision follows the velocity's.
    Forward mode is Born modelling, by the model's parameters. Any other derivative raises.
    The PML is held fixed: for exact derivatives, take the tables from `faberwave.hold` and keep the edges constant.
    """
    if not velocity.is_floating_point():
        raise ValueError(f"the velocity is a tensor of {velocity.dtype}, which traces cannot be. Give velocity.float()")
    tables = {name: table for name, table in tables.items() if table is not None}
    tensors, names = {"velocity": velocity}, {".".join(key): name for name, key in _KEYS.items()}
    for key, tensor in _tensors_in("", tables):
        if key in names:
            tensors[names[key]] = tensor
        elif _is_varied(tensor):
            raise ValueError(
                f"{key} cannot be differentiated by. Detach it. What can be is the velocity and, each as one tensor, "
                + ", ".join(names)
            )
    varied = [name for name, tensor in tensors.items() if _is_varied(tensor)]
    call = _Call(tables, list(tensors), varied, any(map(_needs_gradient, tensors.values())))
    traces: torch.Tensor = _Propagate.apply(call, *tensors.values())
    return traces
