"""The wave equation's operator, for integrators that are written in Python."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ._job import floats
from ._native import Operator


class Ellipse(NamedTuple):
    """In the complex plane, in 1/s."""

    centre: float
    real: float
    """With `imaginary`, the semi-axes."""
    imaginary: float


class WaveOperator(LinearOperator):
    """H in 1/s. A state lists every field at its live points, absorbing layers included, scaled to like sizes."""

    def __init__(self, native: Operator, arrays: dict[str, NDArray[Any]], report: dict[str, Any], traces: int) -> None:
        self._native, unknowns = native, len(arrays["initial"])
        super().__init__(np.dtype(np.float64 if report["precision"] == "f64" else np.float32), (unknowns, unknowns))
        self.report = report
        """What a run of the job by Faber would do, and where."""
        self.initial = arrays["initial"]
        """U at time zero."""
        sources = arrays["sources"]
        self.source = sources.sum(axis=0) if len(sources) <= 1 else sources.T
        """f: [unknown], or [unknown, source] if several fire together."""
        entries = arrays["weights"], (arrays["traces"].astype(np.int64), arrays["unknowns"].astype(np.int64))
        self.sampling = aslinearoperator(csr_matrix(entries, shape=(traces, unknowns)))
        """From a state to the receivers, component by component."""
        self.ellipse = Ellipse(*map(float, arrays["ellipse"]))
        """It holds the eigenvalues."""

    def wavelet(self, time: ArrayLike) -> NDArray[Any]:
        """s at each time in seconds, with a last axis for the sources if several fire together."""
        values = np.array([self._native.wavelets(float(at)) for at in np.ravel(time)])
        values = values.sum(axis=-1) if self.source.ndim == 1 else values
        return np.reshape(values, np.shape(time) + self.source.shape[1:])

    def _matvec(self, state: NDArray[Any]) -> NDArray[Any]:
        if np.iscomplexobj(state):
            return np.asarray(self._matvec(state.real) + 1j * self._matvec(state.imag))
        state = floats(state).ravel()
        return np.asarray(self._native.apply(state), np.result_type(self.dtype, state.dtype))
