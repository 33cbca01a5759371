"""Quality of the hypercubes against the R packages, and their time against scipy's."""

import numpy as np
from report import median_seconds, publish
from scipy.stats import qmc

from skrobust import Control, MaximinLHD, MaxProLHD
from skrobust.criteria import maxpro, min_distance

SEEDS = range(5)
# (runs, factors): (our target, R SFDesign 0.1.5 at its defaults)
MAXPRO = {
    (20, 4): (19.8, 20.5),
    (54, 5): (29.8, 31.3),
    (91, 9): (28.2, 30.2),
    (200, 10): (36, 37.9),
}
SFDESIGN_MAXIMIN = {
    (7, 3): 0.5345,
    (9, 4): 0.6667,
    (13, 6): 0.8838,
    (25, 5): 0.6462,
    (50, 8): 0.8738,
    (100, 10): 0.9675,
}


def build(kind: type, size: tuple[int, int], seed: int = 0) -> np.ndarray:
    """Return a design in the unit cube, at default settings."""
    factors = [Control(f"x{column}", 0, 1) for column in range(size[1])]
    return kind(factors, n_runs=size[0], random_state=seed).fit_transform(None)


def maxpro_row(size: tuple[int, int]) -> dict:
    """Measure one size."""
    values = [maxpro(build(MaxProLHD, size, seed)) for seed in SEEDS]
    peer = qmc.LatinHypercube(size[1], optimization="random-cd", scramble=False, rng=0)
    ours = median_seconds(lambda: build(MaxProLHD, size))
    ratio = ours / median_seconds(lambda: peer.random(size[0]))
    target, sfdesign = MAXPRO[size]
    return {
        "size": size,
        "median": np.median(values),
        "worst": max(values),
        "target": target,
        "SFDesign": sfdesign,
        "seconds": ours,
        "time / random-cd": ratio,
        "met": max(values) <= target and (size[0] < 91 or ratio <= 0.5),
    }


def maximin_row(size: tuple[int, int]) -> dict:
    """Measure one size."""
    values = np.round([min_distance(build(MaximinLHD, size, seed)) for seed in SEEDS], 4)
    peer = SFDESIGN_MAXIMIN[size]
    summary = {"size": size, "median": np.median(values), "worst": values.min(), "SFDesign": peer}
    return summary | {"met": values.min() >= peer}


if __name__ == "__main__":
    publish(
        {
            "MaxPro criterion (lower is better)": [maxpro_row(size) for size in MAXPRO],
            "Smallest distance (higher is better)": [maximin_row(s) for s in SFDESIGN_MAXIMIN],
        }
    )
