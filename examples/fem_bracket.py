"""Find the lightest tapered bracket that bears three load cases, by scikit-fem.

It needs scikit-fem (``pip install scikit-fem``). Each run solves just one load case.
"""

import numpy as np
import skfem
from scipy import stats
from skfem.models.elasticity import lame_parameters, linear_elasticity

from skrobust import Condition, Control, Noise, RobustSearch
from skrobust.objectives import Constraint, Cost, MeanStd, OutOfSpec

LENGTH, THICKNESS = 100, 5  # mm
# Each load's place along the span, and its force in N.
LOADS = {"hanging": (1.0, 0, -500), "sitting": (0.5, 0, -1300), "towing": (1.0, 9000, -250)}
GRID = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 13), np.linspace(-0.5, 0.5, 4))


def bracket(run):
    """Return the greatest sag, and the greatest stress near the wall."""
    (along, across), (place, *force) = GRID.p, LOADS[run["case"]]
    depth = run["root"] + (run["tip"] - run["root"]) * along
    mesh = skfem.MeshQuad(np.array([LENGTH * along, depth * across]), GRID.t)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()))
    stiffness = THICKNESS * linear_elasticity(*lame_parameters(run["modulus"], 0.3)).assemble(basis)
    loads, is_loaded = basis.zeros(), np.isclose(along, place)
    loads[basis.nodal_dofs[:, is_loaded]] = run["load"] * np.c_[force] / is_loaded.sum()
    held = basis.get_dofs(lambda x: x[0] == 0)
    moves = skfem.solve(*skfem.condense(stiffness, loads, D=held))
    strains = basis.interpolate(moves).grad[0, 0][basis.global_coordinates()[0] < LENGTH / 4]
    return {"sag": -moves[basis.nodal_dofs[1]].min(), "stress": run["modulus"] * strains.max()}


factors = [
    Control("root", 22, 36, unit="mm"),
    Control("tip", 10, 24, unit="mm"),
    Noise("load", stats.norm(1, 0.08)),
    Noise("modulus", stats.norm(70e3, 2e3), unit="MPa"),
    Condition("case", levels=list(LOADS)),
]
limits = [
    Constraint(OutOfSpec(upper=110, response="stress"), upper=0.01),
    Constraint(MeanStd(3, response="sag"), upper=0.45),
]
grams = Cost(lambda s: 2.7e-3 * LENGTH * THICKNESS * (s["root"] + s["tip"]) / 2)
search = RobustSearch(factors, bracket, grams, constraints=limits, n_runs=50, random_state=0)

if __name__ == "__main__":
    print(search.fit().result_)
