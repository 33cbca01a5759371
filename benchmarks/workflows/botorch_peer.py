"""The methods of BoTorch's two tutorials on risk-averse optimisation, with their own settings.

"Risk averse Bayesian optimization with environmental variables" is for noise factors. It uses the
knowledge gradient of a risk measure, which chooses each run's noise along with its controls.
"Risk averse Bayesian optimization with input perturbations" is for errors on the controls. It uses
noisy expected improvement, here in the logarithmic form that BoTorch recommends in its place.

Both start from Sobol points, fit BoTorch's default model, and draw new noise nodes at every fit.
"""

import numpy as np
import pandas as pd
import torch
from botorch import fit_gpytorch_mll
from botorch.acquisition import (
    AcquisitionFunction,
    qLogNoisyExpectedImprovement,
    qMultiFidelityKnowledgeGradient,
    qSimpleRegret,
    risk_measures,
)
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures, InputPerturbation, InputTransform
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import qmc

from skrobust import Control, Noise
from skrobust.objectives import CVaR, MeanStd, Objective, Quantile
from skrobust.problems import Problem

from ..measuring import measuring
from ..problems import problem_for
from ..problems.benchmark import control_names, sign_of
from ..rows import Case, Row
from .judging import judge, yardstick_of
from .studies import from_runs, simulate

# All as in the tutorials.
N_STARTING_RUNS, BATCH_SIZE = 8, 2
N_NODES, N_FINAL_NODES = 16, 128
N_FANTASIES, N_SAMPLES = 16, 128
STARTS = {"num_restarts": 10, "raw_samples": 128}
# Their noise is bounded. Any other is run between the quantiles that leave this out at each end.
TAIL = 0.001


class MeanLessDeviations(risk_measures.RiskMeasureMCObjective):
    """The mean reward less k standard deviations, which BoTorch has no class for."""

    def __init__(self, k: float, n_nodes: int) -> None:
        super().__init__(n_w=n_nodes)
        self.k = k

    def forward(self, samples: torch.Tensor, X: torch.Tensor | None = None) -> torch.Tensor:
        """Reduce posterior samples over the noise."""
        table = self._prepare_samples(samples)
        return table.mean(dim=-1) - self.k * table.std(dim=-1, correction=0)


def risk_measure(objective: Objective, n_nodes: int) -> risk_measures.RiskMeasureMCObjective:
    """Return the objective in terms of the reward, which is -y if the objective is minimised."""
    if isinstance(objective, MeanStd):
        return MeanLessDeviations(objective.k, n_nodes)
    kind = {CVaR: risk_measures.CVaR, Quantile: risk_measures.VaR}[type(objective)]
    return kind(alpha=1 - objective.q if objective.maximize else objective.q, n_w=n_nodes)


def _range_of(factor: Control | Noise) -> tuple[float, float]:
    if isinstance(factor, Control):
        return factor.low, factor.high
    ends = np.array(factor.dist.support())
    return tuple(np.where(np.isfinite(ends), ends, factor.dist.ppf([TAIL, 1 - TAIL])))


class Peer:
    """One study in the unit cube. The controls come first, and all have errors or none has."""

    def __init__(self, problem: Problem, seed: int) -> None:
        torch.manual_seed(seed)
        self._problem, self._rng = problem, np.random.default_rng(seed)
        self._names = [each.name for each in problem.factors]
        self._noises = [each.dist for each in problem.factors if isinstance(each, Noise)]
        self._n_controls = len(self._names) - len(self._noises)
        self._low, high = np.array([_range_of(each) for each in problem.factors]).T
        self._spans = high - self._low
        self._bounds = torch.tensor([[0.0], [1.0]], dtype=torch.double).repeat(1, len(self._names))
        self._unit = torch.tensor(self._sobol(len(self._names), N_STARTING_RUNS))

    @property
    def runs(self) -> pd.DataFrame:
        """The runs so far, in the problem's units."""
        return pd.DataFrame(self._low + self._spans * self._unit.numpy(), columns=self._names)

    def spend(self) -> None:
        """Choose all the runs."""
        while count := min(BATCH_SIZE, self._problem.n_runs - len(self._unit)):
            batch, _ = optimize_acqf(self._acquisition(), self._bounds, count, **STARTS)
            self._unit = torch.cat([self._unit, batch])

    def own_choice(self) -> list[float]:
        """Return the setting that its tutorial would end on: the best in posterior expectation.

        That is sought over the whole range under noise factors, and among the runs under errors.
        """
        risk = risk_measure(self._problem.objective, N_FINAL_NODES)
        expected = qSimpleRegret(self._fit(N_FINAL_NODES), objective=risk)
        if self._noises:
            best = optimize_acqf(expected, self._bounds[:, : self._n_controls], 1, **STARTS)[0][0]
        else:
            with torch.no_grad():
                best = self._unit[expected(self._unit[:, None]).argmax()]
        return (self._low[: len(best)] + self._spans[: len(best)] * best.numpy()).tolist()

    def _acquisition(self) -> AcquisitionFunction:
        model, risk = self._fit(N_NODES), risk_measure(self._problem.objective, N_NODES)
        if self._noises:
            return qMultiFidelityKnowledgeGradient(
                model, N_FANTASIES, objective=risk, project=lambda X: X[..., : self._n_controls]
            )
        sampler = SobolQMCNormalSampler(torch.Size([N_SAMPLES]))
        return qLogNoisyExpectedImprovement(model, self._unit, sampler, risk, prune_baseline=True)

    def _fit(self, n_nodes: int) -> SingleTaskGP:
        y = torch.tensor(np.asarray(self._problem.simulator(self.runs)))[:, None]
        rewards = y if self._problem.objective.maximize else -y
        model = SingleTaskGP(self._unit, rewards, input_transform=self._noise_nodes(n_nodes))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model

    def _noise_nodes(self, count: int) -> InputTransform:
        distributions = self._noises or [each.error for each in self._problem.factors]
        levels = self._sobol(len(distributions), count).T
        nodes = np.column_stack([x.ppf(u) for x, u in zip(distributions, levels, strict=True)])
        if not self._noises:
            # The simulators clip their inputs to [0, 1], which may be wider than a control's range.
            limits = (np.array([[0.0], [1.0]]) - self._low) / self._spans
            return InputPerturbation(torch.tensor(nodes / self._spans), torch.tensor(limits))
        low, spans = self._low[self._n_controls :], self._spans[self._n_controls :]
        return AppendFeatures(torch.tensor((nodes - low) / spans))

    def _sobol(self, width: int, count: int) -> np.ndarray:
        return qmc.Sobol(width, rng=self._rng).random(count)


def study(case: Case) -> Row:
    """Let BoTorch choose the runs, and our default model the setting, as after our own search.

    The time is BoTorch's alone. The regret of the tutorial's own final rule is given too.
    """
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # subnormal numbers would slow it down
    problem, yardstick = problem_for(case), yardstick_of(case)
    peer = Peer(problem, case.seed)
    with measuring() as row:
        peer.spend()
        own = pd.Series(peer.own_choice(), control_names(problem.factors))
    torch.set_flush_denormal(False)
    answer = from_runs(problem, case.seed, peer.runs, simulate(problem, peer.runs))
    shortfall = problem.truth.value(own, problem.objective) - yardstick.best
    row |= {
        "runs": answer.n_runs,
        "own_regret": sign_of(problem.objective) * shortfall / yardstick.unit,
    }
    return row | judge(problem, yardstick, answer.result)
