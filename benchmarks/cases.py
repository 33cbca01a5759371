"""Every case that has a committed row, and those that the gate and the smoke test rerun."""

from collections.abc import Iterable
from itertools import product

from .problems import KINDS, MAKERS, MANY_FACTORS, NOT_SMOOTH, OURS, PUBLIC, SOLVERS, TUTORIALS
from .problems.conditions import CONDITIONS, FOR_SPEED
from .problems.held_out import HELD_OUT_CORNERS, HELD_OUT_LARGE, HELD_OUT_LIMITS, HELD_OUT_SMALL
from .problems.large import DECISIONS, HUNDREDS
from .rows import Case


def cases(
    problems: Iterable[str] | str, workflows: str, n_seeds: int = 1, budget: int = 0
) -> list[Case]:
    """Cross problems, workflows and the first seeds. Names in one text are parted by spaces."""
    names = problems.split() if isinstance(problems, str) else problems
    return [Case(*each, budget) for each in product(names, workflows.split(), range(n_seeds))]


def _tails(functions: str, sizes: list[int]) -> list[str]:
    return [":".join(map(str, x)) for x in product(functions.split(), sizes, [1e-1, 1e-4, 1e-7])]


# Each with a budget: one that is enough for the first five, and too small for the others.
LIMITED = [
    ("cantilever", 80),
    ("youn_choi", 40),
    ("column", 60),
    ("short_column", 80),
    ("hot_circuit", 80),
    ("reactor", 0),
    ("cantilever", 24),
    ("short_column", 16),
    ("steady_piston", 0),
    ("cheap_hill", 0),
]
TAILS = [
    *_tails("linear two_sided sum_of_squares lognormal_product paraboloid maximum", [2, 5, 20]),
    *_tails("four_branches", [2]),
]
MEASURED = [f"{name}:{n}" for name in ("normal", "lognormal", "gumbel") for n in (10, 30, 100)]
COPULAS = [f"copula:{each}" for each in ("2:0.5:0.97", "2:1:0.8", "2:1:-0.8", "6:0.5:0.5")]
HYPERCUBES = [("lr_circuit", 20), ("piston", 91), ("thermostat", 200)]
STAGES = [
    ("piston", 91),
    ("otl_circuit", 0),
    ("bracket", 0),
    ("sallen_key", 0),
    ("bowl", 200),
    ("bowl", 1000),
]
LOAD_CASES = ["loaded_beam", "mast"]
SPOILT = "lr_circuit otl_circuit borehole sine_linear thermostat skewed_noise rough several_optima"
SMALL = "lr_circuit borehole sine_linear three_bumps rough skewed_noise mostly_inert several_optima"

# What the tables need, by topic. A case may serve several.
SUITES = {
    "truth": cases(MAKERS, "truth"),
    "held_out": [
        *cases(HELD_OUT_SMALL | HELD_OUT_LIMITS, "paper design", 5),
        *cases(HELD_OUT_SMALL, "search", 3),
        *cases(HELD_OUT_LIMITS, "search", 2),
        *cases(HELD_OUT_SMALL, "tol rounds", 2),
        *cases(HELD_OUT_LARGE, "paper design search", 2),
    ],
    "corners": [*cases(HELD_OUT_CORNERS, "design", 3), *cases(HELD_OUT_CORNERS, "fours")],
    "predictions": [
        *cases(HELD_OUT_SMALL | HELD_OUT_LARGE | HELD_OUT_LIMITS, "predict", 2),
        *(x for budget in (25, 50, 100) for x in cases(SOLVERS, "predict", 4, budget)),
    ],
    "public": cases(PUBLIC, "paper design fours", 2),
    "ours": cases(OURS, "paper design scikit-learn", 3),
    "workflows": cases(SMALL, "design augment suggest search fours rounds asynchronous tol", 2),
    "kinds": [
        *cases(KINDS, "design", 3),
        *cases([name for name in KINDS if name != "grades"], "fours", 3),
    ],
    "many_factors": cases(MANY_FACTORS, "design jittered", 2),
    "large": [
        *cases(DECISIONS, "decide", 2),
        *cases(HUNDREDS, "hundred lasso", 2),
        *cases("uqlab", "chaos", 2),
    ],
    "largest": cases("at_the_limits", "decide"),
    "limits": [x for name, budget in LIMITED for x in cases([name], "design", 6, budget)],
    "reliability": [
        *cases("youn_choi column short_column", "search", 3),
        *cases("bracket sallen_key pid_loop", "search"),
        *cases("sallen_key folded_filter", "design", 3),
        *cases("side_impact", "design"),
    ],
    "not_smooth": [
        *cases(NOT_SMOOTH, "search", 20),
        *cases("pid_loop", "search", 20, 72),
        *(x for budget in (0, 200) for x in cases(NOT_SMOOTH, "pieces", 2, budget)),
    ],
    "conditions": [
        *cases(CONDITIONS, "fours", 20),
        *cases(["aerofoil", *FOR_SPEED], "worst_case", 3),
    ],
    "load_cases": [
        *(x for n in (0, 25) for x in cases(LOAD_CASES, "fours", 10, n)),
        *(x for n in (0, 100) for x in cases(LOAD_CASES, "every_case", 10, n)),
    ],
    "spoilt": cases(SPOILT, "design spoilt deleted", 5, 40),
    "checks": [*cases(OURS, "evaluate confirm", 2), *cases(SMALL, "predict")],
    "queue": cases("queue", "design search", 3),
    "fronts": cases("circuit concave", "trade_off", 3),
    "botorch": cases(TUTORIALS, "botorch search", 3),
    "tails": cases(TAILS, "tail openturns"),
    "measured": cases(MEASURED, "measured"),
    "dependent": cases(COPULAS, "dependent", 3),
    "solver": cases("random", "solve", 42),
    "speed": [
        *(x for n in (91, 300) for x in cases("piston", "fit fit_paper fit_scikit-learn", 3, n)),
        *(Case(name, "stages", 0, budget) for name, budget in STAGES),
        *(x for name, n in HYPERCUBES for x in cases([name], "maxpro maximin random-cd", 1, n)),
        *cases("lr_circuit", "optimal_design imports example first_example"),
        *cases("instant", "journal joblib", 1, 10_000),
        *(x for n in (10_000, 100_000) for x in cases("sheet", "read_runs read_csv", 1, n)),
        *(Case("tube", "report", 0, budget) for budget in (100, 1000)),
    ],
    "faults": cases("cluster", "faults", 8),
    "paper": [
        Case("simulated", "reproduce", 0, 40),
        Case("packing_line", "reproduce", 0, 20),
        Case("noise_levels", "reproduce"),
    ],
}
CASES = list(dict.fromkeys(case for suite in SUITES.values() for case in suite))
# Truths would let a changed solver move its own yardstick, and BoTorch is slow and has none of our
# code. So these are run only if a filter names them, and so is the largest study.
USUAL = [x for x in CASES if x.workflow not in ("truth", "botorch") and x not in SUITES["largest"]]

# The search is slow on these, and the gate has no need of them.
_SLOW = {"pymoo_g7", "pymoo_ackley", "pymoo_carside", "smt_wing_weight", "smt_tensor_cos"}
# No held-out problem is here, since a gate chooses between changes.
GATE = list(
    dict.fromkeys(
        [
            *cases("cluster", "faults"),
            *cases(PUBLIC, "design", 2),
            *cases([name for name in PUBLIC if name not in _SLOW], "fours", 2),
            *cases(OURS, "design", 3),
            *cases(SMALL, "paper scikit-learn augment predict evaluate confirm"),
            *cases(SMALL, "suggest search rounds asynchronous tol"),
            *cases(SPOILT, "spoilt deleted", 1, 40),
            *SUITES["kinds"],
            *(x for name, budget in LIMITED for x in cases([name], "design", 2, budget)),
            *cases("youn_choi short_column", "search"),
            *cases("impurity threshold snap nines uneven_errors", "search"),
            Case("snap", "pieces"),
            *cases("loaded_beam trimmed_reference aerofoil drawn_spring", "fours"),
            Case("loaded_beam", "every_case"),
            *cases("two_ranges:target twenty_tolerances:target", "worst_case"),
            *cases("bowl", "design jittered"),
            *cases("ladder16 ten_limits", "decide"),
            Case("stack", "hundred"),
            *cases("circuit concave", "trade_off", 2),
            *cases([name for name in TAILS if ":5:0.0001" in name], "tail"),
            Case("gumbel:30", "measured"),
            Case("copula:2:1:0.8", "dependent"),
            *cases("random", "solve", 6),
            *cases("piston", "fit fit_paper stages maxpro maximin", 1, 91),
            *cases("lr_circuit", "optimal_design example"),
            Case("instant", "journal", 0, 10_000),
            Case("sheet", "read_runs", 0, 10_000),
            Case("tube", "report", 0, 100),
        ]
    )
)
SUITES["gate"] = GATE
# A case from each module of workflows that is quick, and from each package of problems.
SMOKE = [
    *cases("sine_linear", "truth paper design search tol rounds confirm"),
    *cases("smt_branin pymoo_zdt1 bbob_f20 ot_ishigami", "paper"),
    *cases("linear:5:0.0001", "tail openturns"),
    Case("meshed_beam", "predict", 0, 25),
    Case("circuit", "trade_off"),
    Case("random", "solve"),
    Case("piston", "fit", 0, 91),
]
