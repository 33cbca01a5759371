"""A cross array of 4 by 5 runs, before and after the jitter."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skrobust import Control, JitteredCrossArray, Noise

FACTORS = [
    Control("x1", 0, 1),
    Control("x2", 0, 1),
    *(Noise(z, stats.uniform()) for z in ("z1", "z2")),
]
PAIRS = [(0, 1), (2, 3), (0, 2), (0, 3), (1, 2), (1, 3)]


def figures(quick):
    """Yield the projections, with a symbol for each control run and a colour for each noise run."""
    design = JitteredCrossArray(FACTORS, n_control_runs=4, n_noise_runs=5, random_state=0)
    jittered = design.fit_transform(None)
    figure, axes = plt.subplots(2, len(PAIRS), figsize=(13, 4.8), layout="constrained")
    arrays = {"cross array": design.cross_array_, "jittered": jittered}
    for panels, (title, runs) in zip(axes, arrays.items(), strict=True):
        for ax, (first, second) in zip(panels, PAIRS, strict=True):
            for marker, block in zip("os^D", np.split(runs, 4), strict=True):
                ax.scatter(
                    block[:, first], block[:, second], marker=marker, c=[f"C{i}" for i in range(5)]
                )
            ax.set(
                xlabel=FACTORS[first].name, ylabel=FACTORS[second].name, xlim=(0, 1), ylim=(0, 1)
            )
            ax.set(xticks=[0, 1], yticks=[0, 1])
        panels[0].set_title(title, loc="left")
    yield "arrays", figure
