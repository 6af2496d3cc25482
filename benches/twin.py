"""Times a peer on the job of a faberwave result, at the peer's stable step, and prints the seconds of the propagation.

That is Devito's forward run, or with a second argument Deepwave's elastic gradient.
"""

import json
import sys
import time

import h5py
import numpy as np
import tomllib
from peers import LAYER


def devito(file: h5py.File) -> float:
    from examples.seismic import AcquisitionGeometry, Model
    from examples.seismic.acoustic import AcousticWaveSolver
    from examples.seismic.elastic import ElasticWaveSolver
    from examples.seismic.tti import AnisotropicWaveSolver
    from examples.seismic.viscoacoustic import ViscoacousticWaveSolver

    # Its examples work in km/s, g/cm³, ms and kHz.
    rock = {"vp": file["velocity"][...] / 1000}
    solver, options = AcousticWaveSolver, {}
    if "vs" in file:
        rock |= {"vs": file["vs"][...] / 1000, "b": 1000 / file["density"][...]}
        solver = ElasticWaveSolver
    elif "tilt" in file:
        rock |= {"epsilon": file["epsilon"][...], "delta": file["delta"][...], "theta": np.radians(file["tilt"][...])}
        solver = AnisotropicWaveSolver
    elif "q" in file:
        rock |= {"qp": file["q"][...], "b": 1000 / file["density"][...]}
        solver, options = ViscoacousticWaveSolver, {"kernel": "sls", "time_order": 2}
    axes = [file[name][...] for name in "xyz" if name in file]
    grid = {"origin": [axis[0] for axis in axes], "spacing": [axis[1] - axis[0] for axis in axes]}
    sponge = "damp" if solver in (AcousticWaveSolver, AnisotropicWaveSolver) else "mask"
    model = Model(shape=rock["vp"].shape, space_order=8, nbl=LAYER, bcs=sponge, dtype=np.float32, **grid, **rock)
    frequency = tomllib.loads(file.attrs["config"])["wavelet"]["peak_frequency"] / 1000
    points, duration = (file["receivers"][0], file["sources"][:1]), 1000 * file["time"][-1]
    geometry = AcquisitionGeometry(model, *points, 0, duration, f0=frequency, src_type="Ricker")
    summary = solver(model, geometry, space_order=8, **options).forward()[-1]
    return float(sum(section.time for section in summary.values()))


def deepwave_gradient(file: h5py.File) -> float:
    import deepwave
    import torch

    vp, vs, density = (torch.tensor(file[name][...]).float().requires_grad_() for name in ("velocity", "vs", "density"))
    spacing = float(file["x"][1] - file["x"][0])
    frequency = tomllib.loads(file.attrs["config"])["wavelet"]["peak_frequency"]
    # Fields are kept at twice the wavelet's highest frequency, and recomputed in 8 parts.
    step = 0.54 * spacing / float(file["velocity"][...].max())
    every = int(1 / (8 * frequency * step))
    steps = int(np.ceil(file["time"][-1] / step / (8 * every))) * 8 * every
    source, receivers = (
        torch.tensor(at / spacing).round().long()[None] for at in (file["sources"][:1], file["receivers"][0])
    )
    started = time.perf_counter()
    records = deepwave.elastic(
        *deepwave.common.vpvsrho_to_lambmubuoyancy(vp, vs, density),
        spacing,
        step,
        source_amplitudes_p=deepwave.wavelets.ricker(frequency, steps, step, 1.5 / frequency)[None, None],
        source_locations_p=source,
        receiver_locations_p=receivers,
        accuracy=8,
        pml_width=LAYER,
        pml_freq=frequency,
        courant_number=0.77,
        model_gradient_sampling_interval=every,
        checkpoint_segments=8,
    )
    records[-3].square().sum().backward()
    assert vs.grad is not None and float(vs.grad.abs().max()) > 0
    return time.perf_counter() - started


if __name__ == "__main__":
    with h5py.File(sys.argv[1]) as result:
        print(json.dumps({"wall_seconds": (deepwave_gradient if sys.argv[2:] else devito)(result)}))
