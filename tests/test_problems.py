import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, signal, special, stats

from skrobust import Control, problems
from tests.helpers import slow_except

# Published or independently computed: the value, and the controls that the optimum fixes.
OPTIMA = {
    "lr_circuit": (0.0912, {"R": 9.394, "L": 0.01}),
    "branin_product": (323.012, {"x1": 0.2026, "x2": 0.2545}),
    "otl_circuit": (4.71e-3, {}),
    "thermostat": (1.691e-3, {"R2/R1": 1.33, "R4/R1": 16, "E0": 8, "Ez": 7.2}),
    "sine_linear": (1.0421, {"x": 0.3111}),
    "three_bumps": (0.4001, {"x1": 0.2003, "x2": 0.2002}),
    "cantilever": (9.520, {"w": 2.446, "t": 3.892}),
}


@pytest.mark.parametrize("name", slow_except(OPTIMA, 0, 1, 4))
def test_reference_optima(name):
    optimum, (value, setting) = getattr(problems, name)().optimum, OPTIMA[name]
    assert optimum.value == pytest.approx(value, rel=1e-3)
    assert optimum.setting[list(setting)].to_dict() == pytest.approx(setting, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["piston", "borehole"])
def test_other_optima_against_monte_carlo(name):
    problem, rng = getattr(problems, name)(), np.random.default_rng(0)
    noises = {f.name: f.dist.rvs(200_000, rng) for f in problem.factors if hasattr(f, "dist")}
    responses = problem.simulator({**problem.optimum.setting, **noises})
    assert problem.objective(responses) == pytest.approx(problem.optimum.value, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_simulated_example_against_its_closed_form(seed):
    problem, x = problems.simulated(seed), np.linspace(0, 1, 10001)
    beta, gamma = problem.simulator.keywords.values()
    variance = 2 * np.exp(-2 * (x - gamma[4]) ** 2) * ((x[:, None] - gamma[:4]) ** 2 @ beta**2)
    assert problem.optimum.value == pytest.approx(variance.min(), rel=5e-3)
    expected = (variance[2500] - variance.min()) / (np.median(variance) - variance.min())
    assert problem.regret(0.25) == pytest.approx(expected, rel=0.01)


def test_regret_is_zero_at_the_optimum_and_positive_elsewhere_when_maximising():
    problem = problems.sine_linear()
    assert problem.regret(problem.optimum.setting) == pytest.approx(0, abs=1e-12)
    assert problem.evaluate(0.949)["mean"][0] == pytest.approx(0.805, abs=2e-3)
    assert problem.regret(0.949) > 0.3


def test_a_simulator_takes_one_run_or_a_table():
    run = {"w": 2.0, "t": 3.0, "R": 4e4, "E": 2.9e7, "X": 500.0, "Y": 1000.0}
    simulator = problems.cantilever().simulator
    assert simulator(run)["stress"] == pytest.approx(100 * (1000 / 3 + 250) - 4e4)
    assert pd.DataFrame(simulator(pd.DataFrame([run]))).iloc[0].to_dict() == simulator(run)


def sampled_runs(problem, setting, n_runs):
    """Draw runs at a setting by plain Monte Carlo."""
    rng, values, runs = np.random.default_rng(0), iter(setting), {}
    for factor in problem.factors:
        if not isinstance(factor, Control):
            draws = np.atleast_2d(factor.dist.rvs(n_runs, random_state=rng).T)
            runs |= dict(zip(np.atleast_1d(factor.name), draws, strict=True))
        elif factor.relative_error is not None:
            runs[factor.name] = next(values) * (1 + factor.relative_error.rvs(n_runs, rng))
        else:
            runs[factor.name] = next(values) + (
                factor.error.rvs(n_runs, rng) if factor.error else 0
            )
    return runs


def cost_at(problem, setting):
    names = [factor.name for factor in problem.factors if isinstance(factor, Control)]
    return problem.objective(pd.DataFrame([setting], columns=names)).item()


def assert_frequency(events, probability, rounding=0.02):
    """Allow three standard errors, and the effect of rounding the published setting."""
    error = np.sqrt(probability / len(events))
    assert events.mean() == pytest.approx(probability, abs=3 * error + rounding * probability)


@pytest.mark.parametrize(
    ("name", "setting", "cost", "beta", "active"),
    [
        ("youn_choi", [3.454, 3.275], 6.728, 3, ["g1", "g2"]),
        ("column", [238.45, 238.45], 238.45**2, 1.645, ["buckling"]),
        ("short_column", [8.649, 25], 216.2, 2.5, ["yielding"]),
        ("bracket", [0.0537, 0.0765, 0.3], 1390, 2, ["bending", "buckling"]),
    ],
)
def test_published_optima_lie_on_their_failure_limits(name, setting, cost, beta, active):
    problem, limit = getattr(problems, name)(), stats.norm.sf(beta)
    margins = problem.simulator(sampled_runs(problem, setting, 1_000_000))
    assert cost_at(problem, setting) == pytest.approx(cost, rel=1e-3)
    for (response, margin), constraint in zip(margins.items(), problem.constraints, strict=False):
        assert constraint.upper == pytest.approx(limit)
        assert constraint.objective.response == response
        assert constraint.objective(margin) == pytest.approx((margin < 0).mean())
        assert_frequency(margin < 0, limit if response in active else 0)


def test_beta_sets_the_limits():
    limits = [constraint.upper for constraint in problems.youn_choi(beta=5).constraints]
    assert limits == pytest.approx([2.8665e-7] * 3, rel=1e-4)


def test_the_column_is_no_deeper_than_wide():
    limit = problems.column().constraints[-1]
    excesses = limit.objective(pd.DataFrame({"b": [200, 201], "h": [201, 200]})) - limit.upper
    assert list(excesses > 0) == [True, False]


def test_skewed_noise_has_the_published_moments():
    moments = {"P": (1e5, 0.15), "E": (2e11, 0.08), "f": (2.25e8, 0.08), "rho": (7860, 0.1)}
    factors = {factor.name: factor for factor in problems.bracket().factors}
    for name, (mean, variation) in moments.items():
        dist = factors[name].dist
        assert (dist.mean(), dist.std()) == pytest.approx((mean, mean * variation))


def test_the_side_impact_optimum_keeps_all_its_limits_nine_times_in_ten():
    problem, setting = problems.side_impact(), [0.5, 1.35, 0.5, 1.402, 0.875, 1.2, 0.4]
    margins = problem.simulator(sampled_runs(problem, setting, 200_000))
    fails = np.min(list(margins.values()), axis=0) < 0
    assert cost_at(problem, setting) == pytest.approx(25.19, rel=1e-3)
    assert_frequency(fails, 0.1)
    (constraint,) = problem.constraints
    assert len(constraint.objective.limits) == len(margins) == 10
    assert constraint.objective(margins) == pytest.approx(fails.mean())


@pytest.mark.parametrize("shift", [0, 2])
def test_four_branches_against_quadrature(shift):
    def fails_given(across):
        return 2 * stats.norm.sf(3 + shift + 0.2 * across**2) * stats.norm.pdf(across)

    edge = 3 + shift / np.sqrt(2)
    exact = 2 * stats.norm.sf(edge) + integrate.quad(fails_given, -edge, edge)[0]
    assert shift or exact == pytest.approx(4.457e-3, rel=1e-3)
    axis, step = np.linspace(-8, 8, 1000, retstep=True)
    a, b = np.meshgrid(axis, axis * 0.987)  # unequal steps keep the grid off the straight branches
    fails = problems.four_branches().simulator({"shift": shift, "a": a, "b": b}) < 0
    density = np.exp(-(a**2 + b**2) / 2) / (2 * np.pi)
    assert 0.987 * step**2 * density[fails].sum() == pytest.approx(exact, rel=0.01)


def test_the_filter_against_its_transfer_function():
    gain = problems.sallen_key().simulator({"R1": 8, "R2": 13, "C1": 20, "C2": 6})["gain"]
    assert list(gain.index) == list(range(20, 4001, 20))
    denominator = [8e3 * 13e3 * 20e-9 * 6e-9, 6e-9 * 21e3, 1]
    _, response = signal.freqs([1], denominator, 2 * np.pi * gain.index.to_numpy())
    assert gain.to_numpy() == pytest.approx(20 * np.log10(np.abs(response)))


def test_the_filters_mask():
    scrap = problems.sallen_key(n_points=8).objective
    assert list(np.asarray(scrap.lower)) == [-0.6] * 2 + [-np.inf] * 6
    assert list(np.asarray(scrap.upper)) == [0.6] * 2 + [np.inf] * 3 + [-12.5, -12.5, -17.5]
    with pytest.raises(ValueError, match="n_points must be at least 4"):
        problems.sallen_key(n_points=3)


def test_the_filters_least_scrap():
    problem = problems.sallen_key(n_points=20)
    gain = problem.simulator(sampled_runs(problem, [10.42, 10.71, 18.78, 6.88], 400_000))["gain"]
    ripples = (gain.loc[:, :1000].abs() > 0.6).any(axis=1)
    assert_frequency(ripples | (gain[3000] > -12.5) | (gain[4000] > -17.5), 0.00224)


def pade_step_response(Kp, Ti, Td, g, tau, d, times):
    """Close the loop around a Pade approximation of the delay."""
    order, s = 10, np.poly1d([1, 0])
    powers = np.arange(order, -1, -1)
    terms = special.comb(order, powers) / special.perm(2 * order, powers) * d**powers
    lag = Td / 10 * s + 1
    top = Kp * g * ((Ti * s + 1) * lag + Ti * Td * s**2) * np.poly1d(terms * (-1) ** powers)
    bottom = Ti * s * lag * (tau * s + 1) * (s + 1) * np.poly1d(terms)
    return signal.step((top.coeffs, (top + bottom).coeffs), T=times)[1]


@pytest.mark.parametrize(
    "values",
    [
        (2.6, 5.6, 0.9, 1.1, 4.6, 1.1),
        (3, 3, 0.2, 1, 5, 1.2),  # rings for long
        (0.5, 10, 1.5, 0.9, 5.5, 0.8),  # creeps up, without overshoot
        (0.6, 3, 0.5, 1, 1, 1),  # the plant's two poles coincide
    ],
)
def test_the_pid_loop_against_a_pade_approximation(values):
    times = np.linspace(0, 100, 10_001)
    output = pade_step_response(*values, times)
    run = dict(zip(["Kp", "Ti", "Td", "g", "tau", "d"], values, strict=True))
    responses = problems.pid_loop().simulator(run)
    assert responses["settling"] == pytest.approx(times[np.abs(output - 1) > 0.05][-1], rel=5e-3)
    assert responses["overshoot"] == pytest.approx(100 * max(output.max() - 1, 0), abs=0.2)


def test_a_loop_that_never_settles_is_cut_off():
    run = {"Kp": 3, "Ti": 3, "Td": 0.2, "g": 2, "tau": 4, "d": 1.2}
    assert problems.pid_loop().simulator(run)["settling"] == 100


def test_the_pid_loops_optimum_lies_on_its_limit():
    problem = problems.pid_loop()
    runs = pd.DataFrame(sampled_runs(problem, [2.62, 5.57, 0.94], 5000))
    responses = problem.simulator(runs)
    assert responses["settling"].mean() == pytest.approx(4.56, rel=0.02)
    assert np.quantile(responses["overshoot"], 0.95) == pytest.approx(10, abs=0.7)
    last = {name: values[-1] for name, values in responses.items()}
    assert problem.simulator(runs.iloc[-1]) == pytest.approx(last)


def test_two_hills_against_its_closed_form():
    def mean_of_bump(sharpness, offset, spread):
        widening = 1 + 2 * sharpness * spread**2
        return np.exp(-sharpness * offset**2 / widening) / np.sqrt(widening)

    x, w = np.meshgrid(*[np.linspace(0, 1, 501)] * 2)
    means = mean_of_bump(6, x - 0.6, 0.1) * mean_of_bump(9, w - 0.4, 0.1 * x)
    means += 0.8 * mean_of_bump(30, x - 0.2, 0.05) * mean_of_bump(20, w - 0.8, 0)
    assert problems.two_hills().optimum.value == pytest.approx(means.max(), rel=1e-4)


@pytest.mark.parametrize("name", sorted(set(problems.__all__) - {"Problem"}))
def test_a_pickled_simulator_gives_one_run_as_it_does_a_table(name):
    def by_name(responses):
        return responses if isinstance(responses, dict) else {0: responses}

    problem = getattr(problems, name)()
    setting = [(f.low + f.high) / 2 for f in problem.factors if isinstance(f, Control)]
    runs = pd.DataFrame(sampled_runs(problem, setting, 3), index=[7, 8, 9])
    simulator = pickle.loads(pickle.dumps(problem.simulator))
    table, one = by_name(problem.simulator(runs)), by_name(simulator(runs.loc[8].to_dict()))
    for response, values in table.items():
        assert np.asarray(values)[1] == pytest.approx(np.asarray(one[response]))
        assert list(getattr(values, "index", runs.index)) == [7, 8, 9]
