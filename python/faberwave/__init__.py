"""Seismic wave modelling with exponential integrators, on any GPU and on the CPU.

Every function takes the config's tables as keyword arguments, such as ``solver={"method": "faber"}``. They override
the file that ``config`` names, if any. ``shots`` selects shots by index. Units are metres and seconds.

Bad input raises ValueError and a failed run RuntimeError, each with the command line's message.
"""

from ._api import (
    Findings,
    Gradient,
    Results,
    born,
    born_adjoint,
    gradient,
    hold,
    invert,
    migrate,
    operator,
    plan,
    run,
    simulate,
)
from ._native import __version__

__all__ = [
    "Findings",
    "Gradient",
    "Results",
    "__version__",
    "born",
    "born_adjoint",
    "gradient",
    "hold",
    "invert",
    "migrate",
    "operator",
    "plan",
    "run",
    "simulate",
]
