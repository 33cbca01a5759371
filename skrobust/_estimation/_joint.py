"""Posterior draws of estimates, each of which is one possible truth for all the settings."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._surrogate import SamplePaths, Surrogate
from .._typing import Floats
from ..factors._measures import midpoints
from ._budgets import MOST_NARROW, N_JOINT_INDUCING, N_JOINT_PAIRS, N_JOINT_PAIRS_WIDE, SEARCH
from ._estimate import Estimate
from ._interval import DEGREES_OF_FREEDOM

# A model is never quite right, its hyperparameters are only estimates, and the draws miss what lies
# between the settings. So its errors are inflated. This factor was chosen by trial, and
# docs/benchmarks.md has the coverage of the regret bound, which rests on it.
_INFLATION = 2.0


def joint_sample(
    estimates: Sequence[Estimate], settings: Floats, rng: np.random.Generator
) -> list[Floats]:
    """Return antithetic pairs of draws of each estimate, as settings by draws.

    The errors are those of a Student t process: normal ones, with a random scale for each draw.
    The draws are on few nodes, whose own error may be far above the model's. So the predictions
    serve as a control variate: each draw is moved by what more nodes would do to them.
    """
    sensitivities = [each.sensitivity(settings) for each in estimates]
    points = dict[Surrogate, list[Floats]]()
    for each in filter(None, sensitivities):
        for part in each.parts:
            points.setdefault(part, []).append(each.points.reshape(-1, each.points.shape[-1]))
    is_wide = any(len(each.surrogates) > MOST_NARROW for each in estimates)
    n_pairs = N_JOINT_PAIRS_WIDE if is_wide else N_JOINT_PAIRS
    paths = {part: _paths(part, np.vstack(own), n_pairs, rng) for part, own in points.items()}
    draws = []
    for estimate, sensitivity in zip(estimates, sensitivities, strict=True):
        coarse = np.zeros((len(settings), 1 + 2 * n_pairs))
        if sensitivity:
            coarse = sensitivity.joint_draws([paths[part] for part in sensitivity.parts])
        fine = estimate.predicted(settings, SEARCH)[:, None]
        with np.errstate(invalid="ignore"):
            moved = fine + (coarse[:, 1:] - coarse[:, :1])
        draws.append(np.where(np.isfinite(coarse[:, :1]), moved, coarse[:, 1:]))
    return draws


def _paths(part: Surrogate, points: Floats, n_pairs: int, rng: np.random.Generator) -> SamplePaths:
    inducing = points[rng.choice(len(points), min(len(points), N_JOINT_INDUCING), replace=False)]
    squares = special.chdtri(DEGREES_OF_FREEDOM, rng.permutation(midpoints(n_pairs)))
    scales = _INFLATION * part.understatement * np.sqrt(DEGREES_OF_FREEDOM / squares)
    scores = scales * rng.standard_normal((len(inducing), n_pairs))
    return part.sample_paths(inducing, np.hstack([scores, -scores]))
