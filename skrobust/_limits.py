"""The largest problems that are taken on. Each is refused before anything large is allocated."""

MOST_RUNS = 5000
MOST_OPTIMAL_RUNS = 1000
MOST_PAIRED_RUNS = 50_000  # a billion pairs, which take about 15 s a factor
MOST_MODELLED_RUNS = 20_000  # their correlation matrix takes 3 GB
MOST_SUGGESTED = 500
MOST_FRONT_SETTINGS = 500  # each takes a local search and an interval
MOST_SAMPLED = 1_000_000
MOST_FACTORS = 200
MOST_LEVELS = 1000
MOST_CURVE_POINTS = 2000  # each is a column of y, a key on every journal line and a value per draw
MOST_OVERSHOOT = 10  # ranges; farther out, a control's value is a slip of units or a row of totals
MOST_SAVED_BYTES = 256 * 2**20  # room for the most runs of the longest curve
MOST_SHEET_BYTES = 256 * 2**20  # of a text file, or of a workbook once it is unpacked
MOST_SHEET_CELLS = 20_000_000  # twice the most runs of the longest curve


def usual_runs(n_factors: int) -> int:
    """Return the size of a first design: ten runs for each of twelve factors, and three for others.

    Among many factors few interact, and three runs show a factor's slope and its curvature.
    """
    return 10 * min(n_factors, 12) + 3 * max(n_factors - 12, 0)


def check_design_size(n_runs: int, what: str, most: int = MOST_RUNS) -> None:
    """Refuse a design whose matrix of all pairs of runs would be too large."""
    if n_runs > most:
        raise ValueError(
            f"{what} is {n_runs:,} runs, above this design's limit of {most:,}. Ask for fewer; "
            "three to ten a factor is usual. For a simulator cheap enough to need more, pass "
            "scipy.stats.qmc.Sobol points through DoubleTransformNoise."
        )


def check_model_size(n_runs: int) -> None:
    """Refuse a fit that would take gigabytes and hours."""
    if n_runs > MOST_RUNS:
        raise ValueError(
            f"X has {n_runs:,} runs, above Kriging's limit of {MOST_RUNS:,}. Fit a sample of the "
            "rows, or give RobustGPEvaluator a regressor that suits large tables."
        )


def check_judged_size(n_runs: int, what: str, most: int) -> None:
    """Refuse a design that a criterion would take hours, or all the memory, to judge."""
    if n_runs > most:
        raise ValueError(
            f"{what} has {n_runs:,} runs, above this criterion's limit of {most:,}, as it compares "
            "all pairs of runs. Judge a sample of the rows."
        )


def check_width(n_columns: int) -> None:
    """Refuse more factors than any affordable number of runs can tell apart."""
    if n_columns > MOST_FACTORS:
        raise ValueError(
            f"There are {n_columns:,} factors, above the limit of {MOST_FACTORS}. Screen them "
            "first, and hold those with little effect fixed."
        )


def check_curve_size(name: object, n_points: int) -> None:
    """Refuse a curve sampled too finely to keep and to model."""
    if n_points > MOST_CURVE_POINTS:
        raise ValueError(
            f"The curve {name!r} has {n_points:,} points, above the limit of "
            f"{MOST_CURVE_POINTS:,}. Resample it onto fewer, as with np.interp."
        )
