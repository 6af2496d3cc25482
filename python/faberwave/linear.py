"""Born modelling as a linear operator, for the solvers of SciPy and PyLops."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

from ._api import read_report
from ._job import all_traces, build, floats, with_imaging

__all__ = ["Born"]


class Born(LinearOperator):
    """From changes of `parameters` at the grid's nodes to the change of the traces, both flattened.

    The other arguments are those of `faberwave.simulate`. `model_shape` has an axis for the parameters if they are
    several, and `data_shape` one for the components likewise.
    """

    def __init__(
        self, velocity: ArrayLike | None = None, parameters: Sequence[str] = ("velocity",), **tables: Any
    ) -> None:
        self.parameters = [name.lower() for name in ([parameters] if isinstance(parameters, str) else parameters)]
        self._simulation = build(velocity, **with_imaging(tables, parameters=self.parameters))
        plan = read_report(self._simulation.plan())
        self.model_shape = (len(self.parameters),) * (len(self.parameters) > 1) + tuple(plan["grid"])
        self.data_shape = tuple(self._simulation.data_shape())
        dtype = np.dtype(np.float64 if plan["precision"] == "f64" else np.float32)
        super().__init__(dtype, (prod(self.data_shape), prod(self.model_shape)))

    def _matvec(self, change: NDArray[Any]) -> NDArray[Any]:
        arrays, _ = self._simulation.born(floats(change).reshape(self.model_shape))
        return all_traces(self._simulation, arrays).ravel()

    def _rmatvec(self, weights: NDArray[Any]) -> NDArray[Any]:
        arrays, _ = self._simulation.born_adjoint(floats(weights).reshape(self.data_shape))
        names = ["gradient" if name == "velocity" else f"gradient_{name}" for name in self.parameters]
        return np.concatenate([arrays[name].ravel() for name in names])

    def hessian(self, sample_interval: float = 1.0) -> LinearOperator:
        """Gauss and Newton's Hessian of ½ Δ Σ (modelled − observed)², for the sample interval Δ."""
        return sample_interval * (self.H @ self)

    def pylops(self) -> Any:
        """The same as a PyLops operator, which also takes and gives arrays of `model_shape` and `data_shape`."""
        import pylops

        operator = pylops.FunctionOperator(self._matvec, self._rmatvec, *self.shape, dtype=self.dtype)
        return pylops.LinearOperator(operator, dims=self.model_shape, dimsd=self.data_shape, name="Born")
