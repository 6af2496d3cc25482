"""One timed run of Devito or Deepwave on the benchmark shot, in a separate process.

`compare.py` calls this with a JSON job. It prints the seconds of the propagation alone, compilation
left out, and saves the traces as [receiver, sample].
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

FILE_SHAPE = (2301, 751)
FILE_SPACING = 4.0
DURATION = 3.0
INTERVAL = 0.004
SAMPLES = 751
FREQUENCY = 15.0
DELAY = 0.1
DEPTH = 24.0
SOURCES_X = (4608.0, 4632.0)
RECEIVERS_X = 24.0 * np.arange(384)
LAYER = 20
# Seconds past the record, over which a trace fades before its transform.
TAIL = 0.03

Array = NDArray[Any]


@dataclass
class Job:
    peer: str
    model: str
    spacing: float
    step: float
    traces: str
    precision: str = "float32"
    shots: int = 1
    repeats: int = 1
    gradient: bool = False
    # Deepwave's two ways to save memory.
    subsample: int = 1
    segments: int | None = None
    order: int = 8
    layer: int = LAYER
    # Whether the step's error is transformed away.
    corrected: bool = False
    # The metres by which the model starts before x = 0 and z = 0.
    margin: float = 0.0

    def velocity(self) -> Array:
        if self.model.endswith(".npy"):
            return np.ascontiguousarray(np.load(self.model), self.precision)
        every = round(self.spacing / FILE_SPACING)
        whole = np.fromfile(self.model, "<f4").reshape(FILE_SHAPE)
        return np.ascontiguousarray(whole[::every, ::every], self.precision)

    def frequencies(self) -> tuple[Array, Array]:
        """True ones, and where leapfrog has them (Koene and others 2018)."""
        true = 2 * np.pi * np.arange(0.5, 8 * FREQUENCY * DURATION) / (2 * DURATION)
        return true, 2 / self.step * np.arcsin(true * self.step / 2) if self.corrected else true

    def wavelet(self, steps: int) -> Array:
        times = self.step * np.arange(steps)
        if not self.corrected:
            return ricker(times)
        true, warped = self.frequencies()
        spectrum = np.exp(-1j * np.outer(true, times)) @ ricker(times) * self.step * np.gradient(warped)
        return np.asarray((np.exp(1j * np.outer(times, warped)) @ spectrum).real / np.pi)

    def record(self, traces: Array) -> Array:
        """From [receiver, step] to the survey's samples."""
        every = INTERVAL / self.step
        if not self.corrected and abs(every - round(every)) < 1e-9:
            return np.array(traces[:, :: round(every)][:, :SAMPLES])
        (true, warped), times = self.frequencies(), self.step * np.arange(traces.shape[1])
        fade = np.sin(np.pi / 2 * np.clip((times[-1] - times) / TAIL, 0, 1)) ** 2
        spectra = traces * fade @ np.exp(-1j * np.outer(times, warped)) * self.step * (true[1] - true[0])
        return np.asarray((spectra @ np.exp(1j * np.outer(true, INTERVAL * np.arange(SAMPLES)))).real / np.pi)

    def duration(self) -> float:
        return DURATION + (TAIL if self.model.endswith(".npy") else 0)


def ricker(times: Array) -> Array:
    a = (np.pi * FREQUENCY * (times - DELAY)) ** 2
    return np.asarray((1 - 2 * a) * np.exp(-a))


def devito(job: Job) -> Callable[[], tuple[float, Array]]:
    from examples.seismic import AcquisitionGeometry, Model
    from examples.seismic.acoustic import AcousticWaveSolver

    # Its examples work in km/s and ms.
    velocity, step = job.velocity() / 1000, 1000 * job.step
    dtype = np.dtype(job.precision).type
    grid = {"origin": (-job.margin,) * 2, "spacing": (job.spacing,) * 2, "shape": velocity.shape}
    model = Model(vp=velocity, space_order=job.order, nbl=job.layer, bcs="damp", dtype=dtype, **grid)
    receivers = np.stack([RECEIVERS_X, np.full_like(RECEIVERS_X, DEPTH)], axis=1)
    source = np.array([[SOURCES_X[0], DEPTH]])
    geometry = AcquisitionGeometry(
        model, receivers, source, 0, 1000 * job.duration() + step, f0=0.015, src_type="Ricker"
    )
    geometry = geometry.resample(step)
    solver = AcousticWaveSolver(model, geometry, space_order=job.order)
    wavelet = geometry.src
    wavelet.data[:, 0] = job.wavelet(geometry.nt)

    def run() -> tuple[float, Array]:
        record, field, summary = solver.forward(src=wavelet, dt=dtype(step), save=job.gradient)
        seconds = sum(section.time for section in summary.values())
        if job.gradient:
            _, summary = solver.jacobian_adjoint(record, field, dt=dtype(step))
            seconds += sum(section.time for section in summary.values())
        return seconds, job.record(record.data.T)

    return run


def deepwave(job: Job) -> Callable[[], tuple[float, Array]]:
    import deepwave
    import torch

    velocity = torch.from_numpy(job.velocity()).requires_grad_(job.gradient)
    # Each segment needs a whole number of subsampling intervals.
    unit = job.subsample * (job.segments or 1)
    steps = -(-(round(job.duration() / job.step) + 1) // unit) * unit
    wavelet = torch.from_numpy(job.wavelet(steps).astype(job.precision))

    def cells(xs: Any) -> Any:
        return torch.tensor([[round((at + job.margin) / job.spacing) for at in (x, DEPTH)] for x in xs])

    def run() -> tuple[float, Array]:
        started = time.perf_counter()
        record = deepwave.scalar(
            velocity,
            job.spacing,
            job.step,
            source_amplitudes=wavelet.repeat(job.shots, 1, 1),
            source_locations=cells(SOURCES_X[: job.shots])[:, None],
            receiver_locations=cells(RECEIVERS_X).repeat(job.shots, 1, 1),
            accuracy=job.order,
            pml_width=job.layer,
            pml_freq=FREQUENCY,
            # Just under its limit, so that it takes the step as given.
            courant_number=0.78,
            model_gradient_sampling_interval=job.subsample,
            checkpoint_segments=job.segments,
        )[-1]
        if job.gradient:
            record.square().sum().backward()
        return time.perf_counter() - started, job.record(record[0].detach().numpy())

    return run


def main() -> None:
    job = Job(**json.loads(sys.argv[1]))
    run = {"devito": devito, "deepwave": deepwave}[job.peer](job)
    seconds, traces = min((run() for _ in range(job.repeats)), key=lambda result: result[0])
    np.save(job.traces, traces)
    print(json.dumps({"wall_seconds": seconds}))


if __name__ == "__main__":
    main()
