"""The cheapest grades of the filter's parts, against brute force on the true circuit.

The model has the filter's usual 48 runs, from `RobustDesign`. A study counts if its grades cost no
more than those of brute force, and its true scrap is at most a fifth above the allowed.
"""

import time
from itertools import product
from typing import Any

from cases import caught_warnings, in_parallel, seeds
from grade_truth import FILTER, PRICES, brute_force, grades_in, parts_of, price_of
from report import is_quick, publish

from skrobust import Control, RobustDesign, RobustGPEvaluator
from skrobust.objectives import Constraint, Cost

ALLOWED = [1e-2, 1e-3, 1e-4, 1e-6]
MOST_EXCESS = 1.2


def study(allowed: float, seed: int) -> dict[str, Any]:
    """Choose the grades and the setting on a model, and judge them on the true circuit."""
    X = RobustDesign(FILTER.factors, n_runs=FILTER.n_runs, random_state=seed).generate()
    tolerances = [Control(name, levels=list(prices)) for name, prices in PRICES.items()]
    price = Cost(lambda setting: price_of(grades_in(setting)))
    with caught_warnings() as messages:
        model = RobustGPEvaluator(FILTER.factors, random_state=seed, progress=False)
        model.fit(X, FILTER.simulator(X))
        start = time.process_time()
        limit = Constraint(FILTER.objective, upper=allowed)
        best = model.optimize(price, [limit], tolerances=tolerances)
        seconds = time.process_time() - start
    scrap = parts_of(grades_in(best.setting), allowed).probabilities(best.setting).item()
    row = {"allowed": allowed, "seed": seed, "price": best.value, "ratio": scrap / allowed}
    return row | {"seconds": seconds, "warned": bool(messages)}


if __name__ == "__main__":
    limits = ALLOWED[: 1 if is_quick() else None]
    least = in_parallel(brute_force, product(limits), "grades_truth")
    studies = in_parallel(study, product(limits, seeds()[:10]), "grades").merge(least)
    studies["is cheapest"] = studies["price"] <= studies["least price"]
    studies["keeps yield"] = studies["ratio"] <= MOST_EXCESS
    rows = [
        {"allowed": allowed, "least price": own["least price"].min()}
        | own[["is cheapest", "keeps yield", "warned"]].sum().to_dict()
        | {"of": len(own), "worst price": own["price"].max(), "worst scrap": own["ratio"].max()}
        | {"median s": own["seconds"].median()}
        | {"met": own[["is cheapest", "keeps yield"]].all(axis=None)}
        for allowed, own in studies.groupby("allowed", sort=False)
    ]
    publish({"Grades of the filter; scrap is over the allowed": rows})
