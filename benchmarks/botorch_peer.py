"""BoTorch's optimisation of a risk measure over environmental variables, on our problems.

Each setting is crossed with a set of noise values by ``AppendFeatures``, and the acquisition is
``qLogNoisyExpectedImprovement`` on the risk measure. It gets our starting design, one run a step,
our moment-matched noise nodes, and a final answer that optimises its model on many nodes.
"""

import numpy as np
import torch
from botorch import fit_gpytorch_mll
from botorch.acquisition import qLogNoisyExpectedImprovement, qSimpleRegret
from botorch.acquisition.risk_measures import RiskMeasureMCObjective
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood

from skrobust import JitteredCrossArray
from skrobust._arguments import draw_seed
from skrobust.factors._nodes import noise_nodes
from skrobust.factors._space import FactorSpace
from skrobust.factors._warp import PLAIN
from skrobust.problems import Problem

N_NODES, N_FINAL_NODES, N_SAMPLES, N_RESTARTS, N_RAW_SAMPLES = 32, 128, 128, 10, 128


class Risk(RiskMeasureMCObjective):
    """The problem's own objective, a variance or a squared distance, negated to be maximised."""

    def __init__(self, problem: Problem, weights: np.ndarray) -> None:
        super().__init__(n_w=len(weights))
        self.weights, self.target = (
            torch.tensor(weights),
            getattr(problem.objective, "target", None),
        )

    def forward(self, samples: torch.Tensor, X: torch.Tensor | None = None) -> torch.Tensor:
        """Reduce posterior samples over the noise."""
        table = self._prepare_samples(samples)
        centre = (table @ self.weights)[..., None] if self.target is None else self.target
        return -((table - centre) ** 2) @ self.weights


def optimise(problem: Problem, seed: int) -> np.ndarray:
    """Return the setting chosen once the budget is spent. Controls must be declared first."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    space, rng = FactorSpace(problem.factors), np.random.default_rng(seed)
    n_initial = problem.n_runs // 2
    start = JitteredCrossArray(problem.factors, n_runs=n_initial, random_state=draw_seed(seed))
    runs = start.generate().to_numpy()
    while len(runs) < problem.n_runs:
        run = space.from_unit(rng.random((1, runs.shape[1])), PLAIN)
        run[:, space.is_control] = _best_setting(problem, space, runs, is_final=False)
        runs = np.vstack([runs, run])
    return _best_setting(problem, space, runs, is_final=True)[0]


def _best_setting(
    problem: Problem, space: FactorSpace, runs: np.ndarray, is_final: bool
) -> np.ndarray:
    nodes, weights = noise_nodes(space.laws, N_FINAL_NODES if is_final else N_NODES)
    noise = space.code(space.cross(runs[:1, space.is_control], nodes))[:, ~space.is_control]
    X, y = torch.tensor(space.code(runs)), torch.tensor(problem.simulator(space.columns_of(runs)))
    # The simulators are deterministic, and saying so lets the model interpolate.
    scatter = torch.full((len(y), 1), 1e-6 * float(y.var()), dtype=torch.double)
    model = SingleTaskGP(
        X, y[:, None], scatter, input_transform=AppendFeatures(torch.tensor(noise))
    )
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    options = {
        "sampler": SobolQMCNormalSampler(torch.Size([N_SAMPLES])),
        "objective": Risk(problem, weights),
    }
    width = len(space.controls)
    acquisition = (
        qSimpleRegret(model, **options)
        if is_final
        else qLogNoisyExpectedImprovement(model, X[:, :width], prune_baseline=True, **options)
    )
    bounds = torch.tensor([[0.0] * width, [1.0] * width], dtype=torch.double)
    best, _ = optimize_acqf(acquisition, bounds, 1, N_RESTARTS, N_RAW_SAMPLES)
    return space.settings_from_unit(best.numpy())
