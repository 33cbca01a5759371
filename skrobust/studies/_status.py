"""Saying where a campaign stands, and what is missing from its runs."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from .._curves import responses_in, spell_names
from .._decision._recognised import recognised
from .._decision._words import Wording, outlier_notes, spell_regret
from .._diagnostic import Diagnostic, warning
from .._runs import Runs, Status
from .._tables import rows
from ._plan import Plan
from ._state import WarmStart

_CORRECTING = "To correct a result, pass replace=True to tell."


def changes(before: Runs, after: Runs) -> tuple[np.ndarray, np.ndarray]:
    """Tell which finished runs have since been corrected, and which completed."""
    old = before.finished
    new = after[np.searchsorted(after.numbers, old.numbers)]
    values = old.y.reindex(columns=new.y.columns).to_numpy()
    is_corrected = ((values != new.values) & ~np.isnan(values)).any(axis=1)
    is_corrected |= (old.inputs.to_numpy() != new.inputs.to_numpy()).any(axis=1)
    errors = pd.DataFrame(old.errors, columns=old.y.columns).reindex(columns=new.y.columns)
    is_weighed_anew = (errors.to_numpy() != new.errors) & ~np.isnan(new.errors)
    is_completed = np.isnan(values) & ~np.isnan(new.values) | is_weighed_anew
    return is_corrected, is_completed.any(axis=1) & ~is_corrected


def describe_news(plan: Plan, before: Runs, told: Runs, after: Runs) -> str:
    """Say what became of the rows of a sheet, and where the campaign now stands."""
    new = np.setdiff1d(after.finished.numbers, before.finished.numbers)
    news = [f"Told {len(new) or 'no'} new run{'s' * (len(new) != 1)}"]
    names = [name for name in after.columns if isinstance(name, str)]
    if names and after.has_values.any() and not before.has_values.any():
        news[0] += f" of {spell_names(names)}"  # which shows a wrong column while it can be helped
    is_corrected, is_completed = changes(before, after)
    is_known = np.isin(before.finished.numbers, told.numbers) & ~is_corrected & ~is_completed
    is_kept = np.isin(before.finished.numbers, told.numbers[told.status == Status.FAILED])
    is_kept &= is_known & before.finished.has_values
    counts = {
        "of them not asked for": len(np.setdiff1d(new, before.numbers)),
        "completed": is_completed.sum(),
        "replaced": is_corrected.sum(),
        "known already": (is_known & ~is_kept).sum(),
        "said to have failed, whose results are kept (replace=True takes them back)": is_kept.sum(),
    }
    news += [f"{count} {text}" for text, count in counts.items() if count]
    return f"{'; '.join(news)}. {_describe_budget(plan, after)}"


def describe_shortfall(n_given: int, plan: Plan, table: Runs) -> str:
    """Say why there are fewer runs than were asked for; "" if that is plain, as all are done."""
    if table.n_spent < plan.n_runs:
        return f"Only {n_given} new runs were found, as the others' levels have all been run."
    if n_given:
        return f"The budget leaves only {n_given} of these runs. To go on, raise n_runs."
    if len(table.pending):
        return "The rest of the budget is pending. Tell or cancel those runs, or raise n_runs."
    return ""


def _describe_budget(plan: Plan, table: Runs) -> str:
    """Say how the budget has been spent."""
    notes = [f"{len(table.failures)} failed"] * bool(table.failures)
    notes += [f"{len(gaps)} without {name!r}" for name, _, gaps in _gaps(plan, table)]
    failed = f" ({', '.join(notes)})" if notes else ""
    return (
        f"Now {len(table.finished)} of {plan.n_runs} are finished{failed}, {len(table.pending)} "
        f"pending and {max(plan.n_runs - table.n_spent, 0)} left to ask for."
    )


def status_lines(plan: Plan, table: Runs) -> list[tuple[str, str]]:
    """Return a label and a text for each line of a campaign's summary."""

    def runs(numbers: list[int]) -> str:
        return f"{len(numbers)}: {rows(numbers).replace('row', 'run')}" if numbers else "0"

    wording = Wording(table.columns, table.units, plan.objective, plan.constraints)
    return [
        ("goal", wording.goal(plan.objective)),
        *(("limit", wording.limit(each)) for each in plan.constraints),
        *[("tol", spell_regret(tol, plan.objective, wording)) for tol in [plan.tol] if tol],
        ("finished", f"{len(table.finished)} of {plan.n_runs}"),
        ("failed", runs(list(table.failures))),
        ("pending", runs(list(table.pending.numbers))),
        ("left to ask for", str(max(plan.n_runs - table.n_spent, 0))),
    ]


def describe_mistakes(plan: Plan, last: WarmStart) -> str:
    """Name the results that the models of a step found to be outliers; "" if there are none."""
    notes = outlier_notes(last.outliers, plan.outliers, Wording(last.models, {}))
    texts = [f"Outliers: {each.message} " for each in notes if each.code == "outliers"]
    return "".join(texts) + _CORRECTING * bool(texts)


def news_of_responses(plan: Plan, table: Runs, last: WarmStart) -> list[Diagnostic]:
    """Return the codes and the groups of runs that a step has found, which may call for a stop."""
    wording = Wording(last.models, {})
    codes = outlier_notes(last.outliers, plan.outliers, wording)
    found = [*codes, *recognised(table.finished, last.models, wording)]
    return [each for each in found if each.code in ("failure_codes", "regimes", "two_groups")]


def missing_results(plan: Plan, table: Runs) -> Iterator[Diagnostic]:
    """Find failed runs, and those that gave some of the goal's responses, but not all."""
    if table.failures:
        yield warning(
            "failed_runs",
            "",
            f"{len(table.failures)} of {len(table.finished)} runs failed, so the runs cannot tell "
            "what the response is there.",
            "y_.attrs['failures'] has each reason.",
        )
    for name, is_curve, gaps in _gaps(plan, table):
        what = "whole curve" if is_curve else "value"
        yield warning(
            "failed_runs",
            "",
            f"{len(gaps)} of {len(table.finished)} runs gave no {what} "
            f"for {name!r}, so the runs cannot tell what it is there: {rows(gaps)} of y_.",
            "Tell the values if you have them.",
        )


def _gaps(plan: Plan, table: Runs) -> Iterator[tuple[Hashable, bool, pd.Index]]:
    """Yield each response of the goal that runs lack, whether it is a curve, and those runs."""
    done = table[table.status == Status.DONE]
    for name, columns in responses_in(plan.columns_used(done) if len(done) else []).items():
        if len(gaps := done.y.index[done.y[columns].isna().any(axis=1)]):
            yield name, len(columns) > 1, gaps
