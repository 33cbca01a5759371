"""How the regrets of two workflows are compared."""

import numpy as np
import pandas as pd

FLOOR = 0.001  # added to each mean regret, so that differences among negligible ones do not count


def ratio(regrets: pd.DataFrame, workflow: str, names: list[str], base: str = "paper") -> dict:
    """Return the geometric mean of the problems' ratios, with a 95% bootstrap interval.

    `regrets` has a column for each workflow, and a row for each problem and seed.
    """
    tables = np.array([regrets[each].loc[names].unstack().to_numpy() for each in (workflow, base)])
    n_problems, n_seeds = tables.shape[1:]
    picks = np.random.default_rng(0).integers(n_seeds, size=(2000, 1, n_problems, n_seeds))
    resampled = np.take_along_axis(tables[None], picks, axis=-1)
    logs = np.log(np.concatenate([tables[None], resampled]).mean(axis=-1) + FLOOR)
    ratios = np.exp((logs[:, 0] - logs[:, 1]).mean(axis=-1))
    low, high = np.quantile(ratios[1:], [0.025, 0.975])
    return {"ratio": ratios[0], "from": low, "to": high}


def mean_with_interval(values: pd.Series, problems: pd.Series) -> dict:
    """Return a mean, with a 95% bootstrap interval over the seeds of each problem."""
    if values.empty:
        return {"mean": np.nan, "from": np.nan, "to": np.nan}
    rng = np.random.default_rng(0)
    resampled = [rng.choice(own, (2000, len(own))) for _, own in values.groupby(problems)]
    low, high = np.quantile(np.hstack(resampled).mean(axis=1), [0.025, 0.975])
    return {"mean": values.mean(), "from": low, "to": high}
