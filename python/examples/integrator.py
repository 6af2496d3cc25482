"""A new integrator on faberwave's operator, with its error against its cost beside Faber's."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import faberwave


def runge_kutta(job: dict[str, Any], steps: int) -> tuple[NDArray[Any], int]:
    """The classical method with this many steps a sample. It gives the traces and the applications of H."""
    H = faberwave.operator(**job)
    interval, duration = job["time"]["sample_interval"], job["time"]["duration"]
    step, count = interval / steps, steps * round(duration / interval)

    def rate(time: float, state: NDArray[Any]) -> Any:
        return H @ state + H.source * H.wavelet(time)

    state = H.initial
    traces = [H.sampling @ state]
    for tick in range(count):
        time = tick * step
        k1 = rate(time, state)
        k2 = rate(time + step / 2, state + step / 2 * k1)
        k3 = rate(time + step / 2, state + step / 2 * k2)
        k4 = rate(time + step, state + step * k3)
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        if (tick + 1) % steps == 0:
            traces.append(H.sampling @ state)
    return np.transpose(traces), 4 * count


def faber(job: dict[str, Any], **solver: Any) -> tuple[NDArray[Any], int]:
    results = faberwave.simulate(**job | {"solver": job["solver"] | {"method": "faber"} | solver})
    return results.traces[0], results.report["operator_applications"]


def main() -> dict[str, list[tuple[int, float]]]:
    layers = [{"top": 0, "velocity": 1500}, {"top": 300, "velocity": 2500}]
    job = {
        "model": {"layers": layers, "shape": {"x": 121, "z": 61}, "spacing": 10},
        "wavelet": {"peak_frequency": 12},
        "sources": [[600, 40]],
        "receivers": {"line": {"from": [0, 30], "to": [1200, 30], "count": 25}},
        "time": {"duration": 0.8, "sample_interval": 0.004},
        "solver": {"precision": "f64"},
    }
    exact, _ = faber(job, tolerance=1e-12)
    runs = {
        "Runge-Kutta in Python": [runge_kutta(job, steps) for steps in (2, 4, 8, 16)],
        "Faber, in steps of 8 ms": [
            faber(job, step=0.008, degree=degree, tolerance=0.5) for degree in range(16, 27, 2)
        ],
    }
    curves = {
        name: [(cost, float(np.linalg.norm(traces - exact) / np.linalg.norm(exact))) for traces, cost in results]
        for name, results in runs.items()
    }
    plt.figure(figsize=(6, 4), layout="constrained")
    for name, points in curves.items():
        plt.loglog(*np.transpose(points), "o-", label=name)
    plt.gca().set(xlabel="applications of H", ylabel="relative error of the traces")
    plt.legend()
    plt.savefig("integrator.png")
    return curves


if __name__ == "__main__":
    main()
