"""Faults that are put into the package on purpose, to show that the gate would catch their like.

Each imports its private names on use, so that a change to those cannot break the gate itself.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

from skrobust import Kriging


def no_warp() -> AbstractContextManager:
    """Fit every response as it is."""
    find_mode = Kriging._find_mode

    def without_warp(self: Kriging, *arguments: Any) -> Any:
        with patch.object(self, "response_transform", None):
            return find_mode(self, *arguments)

    return patch.object(Kriging, "_find_mode", without_warp)


def halved_intervals() -> AbstractContextManager:
    """Move the ends of every interval halfway to its median."""
    from skrobust._integration._trust import Posterior

    def halved(lower: Any, median: Any, upper: Any) -> Posterior:
        return Posterior((lower + median) / 2, median, (upper + median) / 2)

    return patch("skrobust._integration._trust.Posterior", halved)


@contextmanager
def random_runs() -> Iterator[None]:
    """Draw the next runs at random: allowed settings, with noise spread as in a design."""
    from skrobust._decision._next_runs import choose_runs
    from skrobust.factors._distribution import DOUBLE

    rng = np.random.default_rng(0)

    def at_random(task: Any, *others: Any) -> Any:
        suggestion, region, space = choose_runs(task, *others), task.region, task.region.space
        if count := len(suggestion.runs):
            runs = space.from_unit(rng.random(suggestion.runs.shape), DOUBLE)
            allowed = rng.permutation(region.sample(max(count, 256), rng))[:count]
            runs[:, space.is_control] = region.settings(allowed)
            return suggestion._replace(runs=runs)
        return suggestion

    with (
        patch("skrobust.studies._steps.choose_runs", at_random),
        patch("skrobust.studies._evaluator.choose_runs", at_random),
    ):
        yield


SABOTAGES = {make.__name__: make for make in (no_warp, halved_intervals, random_runs)}
