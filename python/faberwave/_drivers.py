"""What must be loaded before the GPU's drivers."""

import contextlib
import functools
import importlib
import sys


@functools.cache
def load_triton() -> None:
    """Mesa's OpenGL driver makes its LLVM's symbols global, and Triton's own LLVM crashes if it is loaded after that.

    PyTorch imports Triton with its first optimiser, which may well follow a run.
    """
    if sys.platform == "linux":
        # One that is missing or broken is no reason to refuse a job.
        with contextlib.suppress(Exception):
            importlib.import_module("triton")
