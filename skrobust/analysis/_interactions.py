"""Second-order Sobol indices between the controls and the sources of noise."""

import numpy as np
import pandas as pd

from .._surrogate import Surrogate
from .._typing import Floats
from ..factors._measures import sobol_points
from ..factors._nodes import sample
from ..factors._region import Region

_N_POINTS = 2**12  # which give an index to about 0.001


def interaction_indices(model: Surrogate, multipliers: Floats | tuple = ()) -> pd.DataFrame:
    """Return the Sobol index V_ij / V of each control i with each source of noise j.

    A contrast f(x, z) - f(x', z) - f(x, z') + f(x', z') keeps only the effects that hold both
    factors. Two of them at independent values of all other factors have in common just the pure
    interaction, and their covariance is four times its variance V_ij. Any tolerances are held at
    the `multipliers`.

    References
    ----------
    Liu and Owen (2006), Estimating mean dimensionality of analysis of variance decompositions, JASA
    101, for the contrast; as implemented by ``sobolTIIlo`` in the R package sensitivity. Its mean
    square would give all the effects that hold both factors.
    """
    space = model.space
    names = space.control_groups
    widths = [*map(len, names), *(each.width for each in space.distributions)]
    owners = np.repeat(np.arange(len(widths)), widths)
    units = np.hsplit(sobol_points(2 * len(owners), _N_POINTS), 2)
    first, second = (_sample(model, unit) for unit in units)

    def response(points: Floats, others: Floats, *swapped: int) -> Floats:
        mixed = np.where(np.isin(owners, swapped), others, points)
        values, nodes = np.hsplit(mixed, [len(space.controls)])
        settings = np.hstack([values, np.tile(multipliers, (len(values), 1))])
        return model.predict(space.realise(settings, nodes))

    controls, sources = np.split(np.arange(len(widths)), [len(names)])
    contrasts, plain = [], []
    for pair in ((first, second), (second, first)):
        plain.append(response(*pair))
        single = np.array([response(*pair, each) for each in range(len(widths))])
        double = np.array([[response(*pair, i, j) for j in sources] for i in controls])
        contrasts.append(plain[-1] - single[controls, None] - single[sources] + double)
    variance = np.var(plain) if model.spread else np.inf
    indices = np.maximum((contrasts[0] * contrasts[1]).mean(axis=-1) / 4 / variance, 0)
    return pd.DataFrame(indices, index=list(map("+".join, names)), columns=space.source_names)


def _sample(model: Surrogate, unit: Floats) -> Floats:
    controls, noises = np.hsplit(unit, [len(model.space.controls)])
    region = Region(model.space.with_tolerances({}))
    settings = region.settings(region.spread(controls))
    return np.hstack([settings, sample(model.space.distributions, noises)[0]])
