import numpy as np
import pandas as pd
import pytest

from skrobust import problems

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


@pytest.mark.parametrize("name", OPTIMA)
def test_reference_optima(name):
    optimum, (value, setting) = getattr(problems, name)().optimum, OPTIMA[name]
    assert optimum.value == pytest.approx(value, rel=1e-3)
    assert optimum.setting[list(setting)].to_dict() == pytest.approx(setting, rel=1e-3)


@pytest.mark.parametrize("name", ["piston", "borehole"])
def test_other_optima_against_monte_carlo(name):
    problem, rng = getattr(problems, name)(), np.random.default_rng(0)
    noises = {f.name: f.dist.rvs(200_000, rng) for f in problem.factors if hasattr(f, "dist")}
    responses = problem.simulator({**problem.optimum.setting, **noises})
    assert problem.objective(responses) == pytest.approx(problem.optimum.value, rel=0.02)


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
