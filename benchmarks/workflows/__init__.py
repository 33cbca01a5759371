"""What can be done with a problem, by name. Each workflow takes a case, and returns its row."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from ..rows import Case, Row
from . import (
    checks,
    conditions,
    fronts,
    judging,
    large,
    noise,
    paper,
    solver,
    speed,
    studies,
    tails,
)


def _on_use(module: str, function: str) -> Callable[[Case], Row]:
    """Return a workflow whose module needs a heavy package, which the others can do without."""
    return lambda case: getattr(import_module(f".{module}", __name__), function)(case)


WORKFLOWS: dict[str, Callable[[Case], Row]] = {
    "truth": judging.find_truth,
    **{name: partial(studies.judged, study) for name, study in studies.STUDIES.items()},
    "botorch": _on_use("botorch_peer", "study"),
    "predict": checks.predict,
    "evaluate": checks.evaluate,
    "confirm": checks.confirm,
    "every_case": conditions.every_case,
    "worst_case": conditions.worst_case_speed,
    "trade_off": fronts.trade_off,
    "tail": partial(tails.estimate, tails.by_rays),
    "openturns": partial(tails.estimate, tails.by_subset_sampling),
    "measured": noise.measured,
    "dependent": noise.dependent,
    "solve": solver.solve,
    **speed.SPEEDS,
    **large.LARGE_WORKFLOWS,
    "report": _on_use("page", "report"),
    "faults": _on_use("faults", "play_round"),
    "reproduce": paper.reproduce,
}
