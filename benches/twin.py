"""Times Devito on the job of a faberwave result, at its own stable step, and prints the seconds of the propagation."""

import json
import sys

import h5py
import numpy as np
import tomllib
from examples.seismic import AcquisitionGeometry, Model
from examples.seismic.acoustic import AcousticWaveSolver
from peers import LAYER


def seconds(file: h5py.File) -> float:
    # Its examples work in km/s, ms and kHz.
    velocity = file["velocity"][...] / 1000
    axes = [file[name][...] for name in "xyz" if name in file]
    grid = {"origin": [axis[0] for axis in axes], "spacing": [axis[1] - axis[0] for axis in axes]}
    model = Model(vp=velocity, shape=velocity.shape, space_order=8, nbl=LAYER, bcs="damp", dtype=np.float32, **grid)
    frequency = tomllib.loads(file.attrs["config"])["wavelet"]["peak_frequency"] / 1000
    points, duration = (file["receivers"][0], file["sources"][:1]), 1000 * file["time"][-1]
    geometry = AcquisitionGeometry(model, *points, 0, duration, f0=frequency, src_type="Ricker")
    summary = AcousticWaveSolver(model, geometry, space_order=8).forward()[-1]
    return float(sum(section.time for section in summary.values()))


if __name__ == "__main__":
    with h5py.File(sys.argv[1]) as result:
        print(json.dumps({"wall_seconds": seconds(result)}))
