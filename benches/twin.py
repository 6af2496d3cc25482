"""Times Devito on the job of a faberwave result, at its own stable step, and prints the seconds of the propagation."""

import json
import sys

import h5py
import numpy as np
import tomllib
from examples.seismic import AcquisitionGeometry, Model
from examples.seismic.acoustic import AcousticWaveSolver
from examples.seismic.elastic import ElasticWaveSolver
from examples.seismic.viscoacoustic import ViscoacousticWaveSolver
from peers import LAYER


def seconds(file: h5py.File) -> float:
    # Its examples work in km/s, g/cm³, ms and kHz.
    rock = {"vp": file["velocity"][...] / 1000}
    solver, options = AcousticWaveSolver, {}
    if "vs" in file:
        rock |= {"vs": file["vs"][...] / 1000, "b": 1000 / file["density"][...]}
        solver = ElasticWaveSolver
    elif "q" in file:
        rock |= {"qp": file["q"][...], "b": 1000 / file["density"][...]}
        solver, options = ViscoacousticWaveSolver, {"kernel": "sls", "time_order": 2}
    axes = [file[name][...] for name in "xyz" if name in file]
    grid = {"origin": [axis[0] for axis in axes], "spacing": [axis[1] - axis[0] for axis in axes]}
    sponge = "damp" if solver is AcousticWaveSolver else "mask"
    model = Model(shape=rock["vp"].shape, space_order=8, nbl=LAYER, bcs=sponge, dtype=np.float32, **grid, **rock)
    frequency = tomllib.loads(file.attrs["config"])["wavelet"]["peak_frequency"] / 1000
    points, duration = (file["receivers"][0], file["sources"][:1]), 1000 * file["time"][-1]
    geometry = AcquisitionGeometry(model, *points, 0, duration, f0=frequency, src_type="Ricker")
    summary = solver(model, geometry, space_order=8, **options).forward()[-1]
    return float(sum(section.time for section in summary.values()))


if __name__ == "__main__":
    with h5py.File(sys.argv[1]) as result:
        print(json.dumps({"wall_seconds": seconds(result)}))
