"""The regret of a campaign in four rounds, and of choosing runs while others are under way.

``--seeds A:B`` runs other seeds than the 20 that are reported.
"""

from itertools import product

from cases import in_parallel, seeds
from ratios import FLOOR, ratio
from regret import GROUPS
from report import is_quick, publish
from workflows import run_case

PEERS = {"four rounds": "search", "asynchronous": "search, fours"}
MOST_RATIO = 1.25

if __name__ == "__main__":
    names = ["lr_circuit"] if is_quick() else [x for x in GROUPS["all"] if x != "cantilever"]
    cases = [(w, n, s) for s, n, w in product(seeds(), names, [*PEERS, *PEERS.values()])]
    results = in_parallel(run_case, cases, "rounds")
    regrets = results.pivot(index=["problem", "seed"], columns="workflow", values="regret")
    held = results.assign(held=results["side"] == 0).groupby("workflow")["held"].mean()
    overall = []
    for workflow, peer in PEERS.items():
        row = {"workflow": workflow, "over": peer} | ratio(regrets, workflow, names, peer)
        row |= {"interval held": held[workflow], "its peer's": held[peer]}
        overall.append(row | {"met": row["ratio"] <= MOST_RATIO})
    means = regrets.groupby("problem").mean()
    by_problem = means[list(PEERS.values())].assign(
        **{name: (means[name] + FLOOR) / (means[peer] + FLOOR) for name, peer in PEERS.items()}
    )
    publish(
        {
            "Regret over that of a peer": overall,
            "The peers' regret, and the ratios": by_problem.reset_index().to_dict("records"),
        }
    )
