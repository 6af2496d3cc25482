"""Modelling as a PyTorch operation, so that any loss and optimiser can drive an inversion."""

from typing import Any

import torch

from ._api import read_report
from ._job import build

__all__ = ["propagate"]


class _Propagate(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, velocity: torch.Tensor, tables: dict[str, Any]) -> torch.Tensor:
        given = velocity.detach().cpu().numpy()
        precision = "f64" if velocity.dtype == torch.float64 else "f32"
        solver = {"precision": precision, **(tables.get("solver") or {})}
        ctx.simulation = build(given, **{**tables, "solver": solver})
        arrays, report = ctx.simulation.run()
        if arrays["velocity"].shape != given.shape or (arrays["velocity"] != given).any():
            raise ValueError("the job resamples or rescales the velocity. Give m/s on cells of equal sides, z last")
        read_report(report)
        return torch.from_numpy(arrays["traces"]).to(velocity)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        arrays, _ = ctx.simulation.born_adjoint(weights.cpu().double().numpy())
        return torch.from_numpy(arrays["gradient"]).to(weights), None


def propagate(velocity: torch.Tensor, **tables: Any) -> torch.Tensor:
    """Traces [shot, receiver, sample] for `velocity` [x, z] or [x, y, z] in m/s, as `faberwave.simulate` gives.

    The precision follows the tensor's. The backward pass runs the forward field again, so nothing large is kept.
    It holds the PML fixed: for exact derivatives, set ``boundary.pml_damping`` and keep the edge nodes constant.
    """
    traces: torch.Tensor = _Propagate.apply(velocity, tables)
    return traces
