"""How far the true value of an objective may lie from its estimate."""

import numpy as np

from .._typing import Floats
from ._estimate import Estimate, Known, Modelled
from ._grid import process_grid
from ._posterior import Posterior
from ._process import Process

_N_RIVALS = 16
_N_PAIRS = 256  # of mirrored draws, shared among the rivals
_N_NODES = {True: 256, False: 2048}
# A model is never quite right, and the optimiser seeks out where it is wrong in its favour. So the
# model's doubt counts for more on the unfavourable side, and for less on the other. These factors
# left about 5% on each side in trials; docs/benchmarks.md has the coverage on other seeds.
_FAIR, _WARY = 0.75, 2.3
# Doubt in many noise factors adds to the variance in every draw, so that all draws can lie on the
# unfavourable side of a model that is better than it knows. Draws with little doubt cover that.
_SLIGHT = 0.3


def interval_at(
    estimate: Estimate, settings: Floats, value: float, seed: int
) -> tuple[float, float] | None:
    """Return a 90% interval for the true value at the one setting that an optimiser chose."""
    if isinstance(estimate, Known):
        return value, value
    if estimate.model.process is None:
        return None
    sign = estimate.objective._sign
    *hopeful, wary = sign * plausible_values(estimate, settings, seed, (_SLIGHT, _FAIR, _WARY))
    best = min(np.quantile(hopeful, 0.05, axis=-1, method="lower").min(), sign * value)
    worst = max(np.quantile(wary, 0.95, method="higher"), sign * value)
    low, high = sorted([float(sign * best), float(sign * worst)])
    return low, high


def plausible_values(
    estimate: Modelled, settings: Floats, seed: int, inflations: tuple[float, ...] = (1.0,)
) -> Floats:
    """Return draws of the objective's true value, as inflations by settings by draws."""
    model, reduction = estimate.model, estimate.objective._reduce
    assert model.process is not None
    rng, anchors = np.random.default_rng([seed, 1]), model.anchors()
    rule = model.space.nodes(_N_NODES[estimate.is_smooth], estimate.is_smooth)
    values = []
    # Many runs settle the hyperparameters, and would make each rival as slow as a fit.
    rivals = [model.process] if model.is_large else model.process.rivals(_N_RIVALS, rng)
    n_pairs = _N_PAIRS // len(rivals)
    for rival in rivals:
        posterior = Posterior(
            process_grid(rival, (anchors.nodes, anchors.weights)), process_grid(rival, rule)
        )
        scores = rng.standard_normal((len(anchors.nodes), n_pairs)) * _scale_draws(
            rival, n_pairs, rng
        )
        scores = np.kron(np.outer(inflations, [1, -1]).ravel(), scores)
        values.append(np.hsplit(posterior.reduce(settings, scores, reduction), len(inflations)))
    draws = np.concatenate(values, axis=-1)
    if not estimate.is_smooth:
        return draws
    # These nodes are fewer than those of the reported value; take out the difference they make.
    with np.errstate(invalid="ignore"):
        coarse = process_grid(model.process, rule).reduce(settings, reduction)
        shifted = draws + np.nan_to_num(estimate.plug_in(settings) - coarse, posinf=0)[:, None]
    return np.where(draws.min() >= 0, np.maximum(shifted, 0), shifted)


def _scale_draws(process: Process, count: int, rng: np.random.Generator) -> Floats:
    """Draw the size of the model's errors, which is more if left-out runs show it to be."""
    errors, deviations = process.leave_one_out()
    understated = max(1.0, np.sqrt(np.mean((errors / deviations) ** 2)))
    return understated * np.sqrt(len(errors) / rng.chisquare(len(errors), count))
