"""From an array to a plotted gather."""

import matplotlib.pyplot as plt
import numpy as np

import faberwave

x, z = np.meshgrid(np.arange(0, 3001, 10), np.arange(0, 1501, 10), indexing="ij")
velocity = np.where(z > 600 + 0.1 * x, 3000, 1500 + 0.5 * z)

shot = faberwave.simulate(
    velocity,
    model={"spacing": 10},
    wavelet={"peak_frequency": 12},
    sources=[[1500, 20]],
    receivers={"line": {"from": [0, 20], "to": [3000, 20], "count": 301}},
    time={"duration": 2.0, "sample_interval": 0.004},
)

gather = shot.traces[0]
clip = np.percentile(np.abs(gather), 99)
plt.pcolormesh(shot.receivers[0, :, 0], shot.time, gather.T, cmap="RdBu_r", vmin=-clip, vmax=clip)
plt.gca().set(xlabel="receiver x (m)", ylabel="time (s)", ylim=(2.0, 0))
plt.savefig("gather.png")
