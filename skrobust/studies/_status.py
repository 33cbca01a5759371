"""Saying where a campaign stands, and what is missing from its runs."""

from collections import Counter
from collections.abc import Hashable, Iterator

import pandas as pd

from .._curves import responses_in, spell_names
from .._tables import rows
from .._warn import warn
from ..analysis._account import spell_regret
from ..analysis._outliers import describe_outliers
from ..objectives._wording import Wording
from ._plan import Plan
from ._run_table import RunTable
from ._steps import WarmStart, responses_used

_CORRECTING = "To correct a result, pass replace=True to tell."


def describe_news(counts: Counter[str], plan: Plan, before: RunTable, table: RunTable) -> str:
    """Say what became of the rows of a sheet, and where the campaign now stands."""
    n_new = counts["asked"] + counts["own"] + counts["replicate"]
    news = [f"Told {n_new or 'no'} new run{'s' * (n_new != 1)}"]
    names = [name for name in table.responses if isinstance(name, str)]
    if names and table.has_values.any() and not before.has_values.any():
        news[0] += f" of {spell_names(names)}"  # which shows a wrong column while it can be helped
    others = {
        "own": "of them not asked for",
        "replicate": "of them not asked for, and taken to replicate other runs",
        "completed": "completed",
        "replaced": "replaced",
        "known": "known already",
        "kept": "said to have failed, whose results are kept (replace=True takes them back)",
        "blank": "still blank (write 'failed' for a run that will give no result)",
    }
    news += [f"{counts[kind]} {text}" for kind, text in others.items() if counts[kind]]
    return f"{'; '.join(news)}. {_describe_budget(plan, table)}"


def describe_shortfall(n_given: int, plan: Plan, table: RunTable) -> str:
    """Say why there are fewer runs than were asked for; "" if that is plain, as all are done."""
    if table.n_spent < plan.n_runs:
        return f"Only {n_given} new runs were found, as the others' levels have all been run."
    if n_given:
        return f"The budget leaves only {n_given} of these runs. To go on, raise n_runs."
    if len(table.pending):
        return "The rest of the budget is pending. Tell or cancel those runs, or raise n_runs."
    return ""


def _describe_budget(plan: Plan, table: RunTable) -> str:
    """Say how the budget has been spent."""
    notes = [f"{len(table.failures)} failed"] * bool(table.failures)
    notes += [f"{len(gaps)} without {name!r}" for name, _, gaps in _gaps(plan, table)]
    failed = f" ({', '.join(notes)})" if notes else ""
    return (
        f"Now {len(table.runs)} of {plan.n_runs} are finished{failed}, {len(table.pending)} "
        f"pending and {max(plan.n_runs - table.n_spent, 0)} left to ask for."
    )


def status_lines(plan: Plan, table: RunTable) -> list[tuple[str, str]]:
    """Return a label and a text for each line of a campaign's summary."""

    def runs(numbers: list[int]) -> str:
        return f"{len(numbers)}: {rows(numbers).replace('row', 'run')}" if numbers else "0"

    wording = Wording(table.responses.columns, table.units, plan.objective, plan.constraints)
    return [
        ("goal", wording.goal(plan.objective)),
        *(("limit", wording.limit(each)) for each in plan.constraints),
        *[("tol", spell_regret(tol, plan.objective, wording)) for tol in [plan.tol] if tol],
        ("finished", f"{len(table.runs)} of {plan.n_runs}"),
        ("failed", runs(list(table.failures))),
        ("pending", runs(list(table.pending.index))),
        ("left to ask for", str(max(plan.n_runs - table.n_spent, 0))),
    ]


def describe_mistakes(plan: Plan, last: WarmStart) -> str:
    """Name the results that the models of a step found to be outliers; "" if there are none."""
    texts = describe_outliers(last.outliers, plan.outliers, len(last.models) > 1)
    return "".join(f"Outliers: {each}. " for each in texts) + _CORRECTING * bool(texts)


def warn_of_missing_results(plan: Plan, table: RunTable) -> None:
    """Warn of failed runs, and of those that gave some of the goal's responses, but not all."""
    if table.failures:
        warn(
            f"{len(table.failures)} of {len(table.runs)} runs failed, so the runs cannot tell what "
            "the response is there. y_.attrs['failures'] has each reason."
        )
    for name, is_curve, gaps in _gaps(plan, table):
        what = "whole curve" if is_curve else "value"
        warn(
            f"{len(gaps)} of {len(table.runs)} runs gave no {what} for "
            f"{name!r}, so the runs cannot tell what it is there: {rows(gaps)} of y_."
        )


def _gaps(plan: Plan, table: RunTable) -> Iterator[tuple[Hashable, bool, pd.Index]]:
    """Yield each response of the goal that runs lack, whether it is a curve, and those runs."""
    is_kept = ~table.runs.index.isin(list(table.failures))
    responses = table.responses[is_kept]
    used = responses_used(plan, table.runs[is_kept].to_numpy(), responses) if is_kept.any() else []
    for name, columns in responses_in(used).items():
        if len(gaps := responses.index[responses[columns].isna().any(axis=1)]):
            yield name, len(columns) > 1, gaps
