"""Real numerical solvers, whose mesh or step size leaves small jumps in the response.

They have no true optimum, and serve only to judge predictions of single runs.
"""

from typing import Any

import numpy as np
from scipy import integrate, stats

from skrobust import Control, Noise
from skrobust.objectives import Mean

from .benchmark import Benchmark

_ELEMENT_SIZE = 2.0  # mm; the number of elements changes with the beam's size


def meshed_beam() -> Benchmark:
    """Return the largest deflection of a tapered cantilever, by scikit-fem's linear triangles."""
    import skfem
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    def deflection(run: Any) -> float:
        length, depth = run["length"], run["depth"]
        axes = (np.linspace(0, x, round(x / _ELEMENT_SIZE) + 1) for x in (length, depth))
        grid = skfem.MeshTri.init_tensor(*axes)
        x, y = grid.p
        mesh = skfem.MeshTri(np.array([x, y * (1 - run["taper"] * x / length)]), grid.t)
        basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
        stiffness = linear_elasticity(*lame_parameters(run["modulus"], 0.3)).assemble(basis)
        loads, is_tip = basis.zeros(), x == x.max()
        loads[basis.nodal_dofs[1, is_tip]] = run["load"] / is_tip.sum()
        held = basis.nodal_dofs[:, x == 0].ravel()
        return float(skfem.solve(*skfem.condense(stiffness, loads, D=held)).max())

    controls = [Control("length", 40, 80), Control("depth", 8, 20), Control("taper", 0, 0.6)]
    noises = [Noise("modulus", stats.norm(70e3, 3e3)), Noise("load", stats.lognorm(0.2, scale=50))]
    return Benchmark("meshed_beam", [*controls, *noises], deflection, Mean(), 50)


def stepped_drop() -> Benchmark:
    """Return the peak deceleration of a mass on a stiffening buffer, at scipy's adaptive steps."""

    def peak(run: Any) -> float:
        def deceleration(x: Any, speed: Any) -> Any:
            spring = run["stiffness"] * x * (1 + (x / run["travel"]) ** 2)
            return (spring + run["damping"] * speed * abs(speed)) / run["mass"]

        def rates(_: float, state: np.ndarray) -> list[float]:
            return [state[1], -deceleration(*state)]

        steps = integrate.solve_ivp(rates, (0, 0.2), [0, run["speed"]])
        return float(deceleration(*steps.y).max())

    ranges = {"stiffness": (2e3, 2e4), "damping": (5, 60), "travel": (0.03, 0.15)}
    noises = [Noise("mass", stats.uniform(8, 4)), Noise("speed", stats.norm(3, 0.3))]
    factors = [*(Control(name, *ends) for name, ends in ranges.items()), *noises]
    return Benchmark("stepped_drop", factors, peak, Mean(), 50)


SOLVERS = {make.__name__: make for make in (meshed_beam, stepped_drop)}
