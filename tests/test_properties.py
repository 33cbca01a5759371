"""Seeded properties over random mixes of every kind of factor."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skrobust import (
    Control,
    CrossArray,
    DoubleTransformNoise,
    JitteredCrossArray,
    MaximinLHD,
    MaxProLHD,
    Mixture,
    Noise,
    RobustDesign,
    RobustGPEvaluator,
)
from skrobust.objectives import MeanStd
from tests.helpers import COVARIANCE, banana

# Each takes a name, a unit by which its numbers are multiplied, and an order for its labels.
CONTROLS = [
    lambda n, u, o: Control(n, -u, 3 * u),
    lambda n, u, o: Control(n, u / 100, 10 * u, log=True),
    lambda n, u, o: Control(n, 0, u, error=stats.norm(0, u / 50)),
    lambda n, u, o: Control(n, u, 9 * u, log=True, relative_error=stats.uniform(-0.02, 0.04)),
    lambda n, u, o: Control(n, levels=[u, 2.5 * u, 3 * u][::o]),
    lambda n, u, o: Control(n, levels=[u, 2 * u, 3 * u, 4 * u][::o], error=stats.norm(0, u / 50)),
    lambda n, u, o: Control(n, levels=["a", "b", "c"][::o]),
    lambda n, u, o: Control(n, u, 3 * u, step=u / 4, unit="mm"),
    lambda n, u, o: Control(n, 10 * u, 5000 * u, True, step=u, error=stats.norm(0, u)),
    lambda n, u, o: Mixture({n: (0, u), f"{n}'": (u / 10, 0.8 * u), f'{n}"': (0, u / 2)}, u),
]
NOISES = [
    lambda n, u, o: Noise(n, stats.Normal(mu=5 * u, sigma=u)),
    lambda n, u, o: Noise(n, stats.gamma(4, scale=u)),
    lambda n, u, o: Noise(n, stats.poisson(4)),
    lambda n, u, o: Noise(n, levels=[u, 2 * u, 5 * u][::o], weights=[1, 2, 3][::o]),
    lambda n, u, o: Noise(n, levels=["a", "b"][::o], weights=[1, 4][::o]),
    lambda n, u, o: Noise([n, f"{n}'"], stats.multivariate_normal([0, u], COVARIANCE * u**2)),
    lambda n, u, o: Noise(
        [n, f"{n}'"], [stats.lognorm(0.4, scale=u), stats.weibull_min(2, scale=u)], correlation=0.6
    ),
    lambda n, u, o: Noise.from_samples(u * banana(40).set_axis([n, f"{n}'"], axis=1)),
]


def mixes(most):
    lists = (
        st.lists(st.sampled_from(kinds), min_size=1, max_size=most) for kinds in (CONTROLS, NOISES)
    )
    return st.tuples(*lists).flatmap(lambda both: st.permutations(both[0] + both[1]))


def names_of(factor):
    return (
        list(factor.parts) if isinstance(factor, Mixture) else np.atleast_1d(factor.name).tolist()
    )


def support_of(noise):
    if hasattr(noise.dist, "cov"):
        return -np.inf, np.inf
    if noise.correlation:
        return np.transpose([each.support() for each in noise.dist])
    if len(names_of(noise)) == 2:
        return banana(40).agg(["min", "max"]).to_numpy()
    return noise.dist.support()


def declare(mix, unit=1.0, order=1):
    return [make(f"f{position}", unit, order) for position, make in enumerate(mix)]


@pytest.mark.slow
@given(
    mix=mixes(3),
    kind=st.sampled_from([CrossArray, JitteredCrossArray, MaximinLHD, MaxProLHD, RobustDesign]),
    seed=st.integers(0, 2**32),
)
def test_designs_are_in_range_and_reproducible(mix, kind, seed):
    factors = declare(mix)
    design = kind(factors, n_runs=24, random_state=seed)
    X = design.generate()
    pd.testing.assert_frame_equal(
        X, kind(declare(mix, order=-1), n_runs=24, random_state=seed).generate()
    )
    both = pd.concat([X, design.augment(X, 3)])
    for factor in factors:
        if isinstance(factor, Mixture):
            np.testing.assert_allclose(both[list(factor.parts)].sum(axis=1), factor.total)
            assert all(both[name].between(*ends).all() for name, ends in factor.parts.items())
        elif factor.levels:
            assert both[factor.name].isin(factor.levels).all()
        elif isinstance(factor, Control):
            assert both[factor.name].between(factor.low, factor.high).all()
            assert not factor.step or ((both[factor.name] - factor.low) % factor.step == 0).all()
        else:
            values = both[names_of(factor)].to_numpy()
            assert np.isfinite(values).all()
            assert (np.clip(values, *support_of(factor)) == values).all()


@given(mix=mixes(3), seed=st.integers(0, 2**32))
def test_the_transform_inverts(mix, seed):
    transformer = DoubleTransformNoise(declare(mix)).set_output(transform="pandas")
    width = sum(len(names_of(each)) for each in declare(mix))
    unit = np.random.default_rng(seed).uniform(0.02, 0.98, (10, width))
    X = transformer.fit_transform(unit)
    again = transformer.transform(transformer.inverse_transform(X))
    pd.testing.assert_frame_equal(again, X, atol=1e-6)


def coded(factors, table):
    """Map controls to the unit interval, and noise to about that, with a column for each label."""
    columns = []
    for factor in factors:
        for name in names_of(factor):
            x = table[name]
            if isinstance(factor, Mixture):
                columns.append(x / factor.total)
            elif factor.levels and isinstance(factor.levels[0], str):
                columns += [x == label for label in sorted(factor.levels)]
            elif isinstance(factor, Noise):
                columns.append((x - x.min()) / np.ptp(x))
            else:
                ends = factor.levels or (factor.low, factor.high)
                scale = np.log if factor.log else np.asarray
                columns.append((scale(x) - scale(min(ends))) / np.ptp(scale(ends)))
    return np.column_stack(columns).astype(float)


def controls_of(factors):
    return sorted((each for each in factors if not isinstance(each, Noise)), key=names_of)


def response(factors, X):
    """A smooth function of coded values, so that it is the same in any units."""
    controls = coded(controls_of(factors), X)
    noises = coded([each for each in factors if isinstance(each, Noise)], X)
    bowl = ((controls - np.linspace(0.7, 0.2, controls.shape[1])) ** 2).sum(axis=1)
    return pd.Series(bowl + (1 + controls[:, 0]) * noises[:, 0] / 4, X.index)


def coded_answer(factors, X, y):
    model = RobustGPEvaluator(factors, random_state=0).fit(X, y)
    setting = model.optimize(MeanStd(1)).setting
    return coded(controls_of(factors), pd.DataFrame([setting.to_dict()]))


@pytest.mark.slow
@settings(max_examples=5)
@given(mix=mixes(2), unit=st.sampled_from([1e-7, 1e5]), seed=st.integers(0, 99))
def test_the_answer_does_not_depend_on_units_or_on_any_order(mix, unit, seed):
    factors, others = declare(mix), declare(mix, unit, -1)
    X, scaled = (
        MaxProLHD(each, n_runs=40, random_state=seed).generate() for each in (factors, others)
    )
    shuffled = scaled.sample(frac=1, random_state=seed).iloc[:, ::-1]
    y = response(factors, X)
    assert coded_answer(
        others[::-1], shuffled, unit * y.loc[shuffled.index] + 7 * unit
    ) == pytest.approx(coded_answer(factors, X, y), abs=0.01)
