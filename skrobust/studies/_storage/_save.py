"""Keeping a study in a file, and opening it again."""

import hashlib
import itertools
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._files import locked, read_at_most, write_atomically
from ..._limits import MOST_SAVED_BYTES
from ..._progress import announce
from ..._runs import Runs, exact_pairs
from ..._typing import FilePath
from .. import Campaign, DesignStudy, RobustSearch
from .._evaluator import RobustGPEvaluator
from . import _file, _schema
from ._functions import WrongCode, read_functions
from ._studies import campaign_from, campaign_record, evaluator_from, evaluator_record, runs_from


def save(thing: Any, path: FilePath) -> None:
    """Write a fitted evaluator or a campaign to a JSON file, which every later release opens.

    The file is replaced in one step, so a crash leaves the old one whole. It is kept under another
    name, unless `thing` was loaded from it or saved to it just as it stands. If another copy of a
    campaign has saved there since, its runs are taken in too.

    Parameters
    ----------
    thing : RobustGPEvaluator or Campaign
        What to save. Of a finished `RobustSearch` or `DesignStudy`, it is the ``model_``.
    path : str or path
        The file.

    Raises
    ------
    TypeError, ValueError
        If a part cannot be saved: a regressor other than `Kriging`, or a function without a name.
        If the path holds a file that is no saved study.

    Examples
    --------
    >>> import tempfile
    >>> from skrobust import Campaign, load, problems, save
    >>> problem = problems.lr_circuit()
    >>> campaign = Campaign(problem.factors, problem.objective, n_runs=24)
    >>> X = campaign.ask()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(campaign, f"{folder}/study.json")
    ...     load(f"{folder}/study.json").pending_.equals(X)
    True
    """
    if isinstance(thing, RobustSearch | DesignStudy):
        check_is_fitted(thing, "model_")
        thing = thing.model_
    data, target = _bytes_of(thing), Path(path).expanduser().resolve()
    try:
        with locked(target, wait=True):
            old = read_at_most(target, MOST_SAVED_BYTES) if target.is_file() else b""
            if old.strip() and old != data and _keep_if_needed(old, target, thing):
                data = _bytes_of(thing)
            write_atomically(target, data)
        _note_origin(thing, target, data)
    except OSError as error:
        raise type(error)(
            f"{target} cannot be written ({error.strerror}), and was left as it was. Give the path "
            "of a file in a folder that exists, is writable and has room."
        ) from error


def load(path: FilePath, functions: Any = None) -> Any:
    """Open a file that `save` wrote. No code in the file is run, and no model is fitted again.

    Parameters
    ----------
    path : str or path
        The file.
    functions : dict or list, default=None
        Your own code that the study uses, such as `feasible`, a `Cost`'s function or the class of
        an `Objective`: by name, or as a list of things that have those names. It is tried, and
        must give what it gave when the study was saved.

    Returns
    -------
    RobustGPEvaluator or Campaign
        As it was saved.

    Raises
    ------
    ValueError
        If a function is missing or has changed; or if the file is damaged, of a newer release, or
        no saved study.

    Examples
    --------
    >>> import tempfile
    >>> from skrobust import Campaign, load, problems, save
    >>> from skrobust.objectives import Cost
    >>> def price(setting):
    ...     return 3 * setting["L"]
    >>> campaign = Campaign(problems.lr_circuit().factors, Cost(price), n_runs=24)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(campaign, f"{folder}/study.json")
    ...     load(f"{folder}/study.json", functions={"price": price}).objective
    Cost(function=price)
    """
    source = Path(path).expanduser()
    record = _file.parse(data := read_at_most(source, MOST_SAVED_BYTES), source)
    code = read_functions(functions, record.functions, source)
    build: Any = campaign_from if isinstance(record, _schema.Campaign) else evaluator_from
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            study = build(record, code, source)
    except WrongCode as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        # The checksum held, so the file is as it was written. The user's code may have changed.
        problem = _file.damaged(
            source, f"its content is no study ({type(error).__name__}: {error})"
        )
        if code:
            problem.add_note(f"Or else one of {list(code)} is not what it was: check those first.")
        raise problem from error
    _note_origin(study, source.resolve(), data)
    return study


def _bytes_of(study: Any) -> bytes:
    if type(study) not in (Campaign, RobustGPEvaluator):
        raise TypeError(
            f"save takes a RobustGPEvaluator or a Campaign, and then a path; a "
            f"{type(study).__name__} cannot be saved. Use pickle for that, as for a subclass."
        )
    return _file.to_bytes((campaign_record if type(study) is Campaign else evaluator_record)(study))


def _runs_of(study: Any) -> Runs:
    return study._runs if isinstance(study, Campaign) else study._fit.runs


class _Origin(NamedTuple):
    """A file as a study last read or wrote it."""

    digest: bytes
    runs: Runs
    limits: dict[str, Any]  # those of a campaign's arguments that may be changed


def _note_origin(study: Any, path: Path, data: bytes) -> None:
    limits = {name: getattr(study, name, None) for name in ("n_runs", "tol")}
    origin = _Origin(hashlib.sha256(data).digest(), _runs_of(study), limits)
    study._origins = getattr(study, "_origins", {}) | {path: origin}


def _are_among(runs: Runs, others: Runs) -> np.ndarray:
    """Tell which runs are just the same among the others."""
    keys = (
        [row.tobytes() for row in np.column_stack([x.inputs, x.status, x.values, x.errors])]
        for x in (runs, others)
    )
    return np.isin(np.arange(len(runs)), list(exact_pairs(*keys)))


def _keep_if_needed(old: bytes, path: Path, study: Any) -> bool:
    """Copy a file, unless the study stems from it. Tell whether the study has gained runs."""
    origin: Any = getattr(study, "_origins", {}).get(path)
    is_campaign = isinstance(study, Campaign)
    is_unchanged = origin and origin.digest == hashlib.sha256(old).digest()
    # An evaluator may since have been fitted to other runs.
    if is_unchanged and (is_campaign or _are_among(origin.runs, _runs_of(study)).all()):
        return False
    if not _file.is_study(old):
        raise ValueError(
            f"{path} is no saved study, and may be a sheet or a journal of runs, which saving "
            "would lose. Give another path."
        )
    copies = (path.with_stem(f"{path.stem}.replaced-{number}") for number in itertools.count(1))
    write_atomically(kept := next(each for each in copies if not each.exists()), old)
    try:
        theirs = _file.parse(old, path) if origin and is_campaign else None
        if isinstance(theirs, _schema.Campaign) and theirs.seed == study._plan.seed:
            _take_in_changes(study, theirs, origin)
            announce(f"{path} had changed. Its runs are taken in, and it is kept as {kept.name}.")
            return True
        announce(f"{path} held another study, or other runs, so it is kept as {kept.name}.")
    except (ValueError, LookupError) as error:  # as when both copies gave one number to two runs
        cause = str(error).partition(". ")[0]
        announce(
            f"{path} had changed, and its runs could not be taken in: {cause}. "
            f"It is kept as {kept.name}: load that, and tell its runs here under new numbers."
        )
    return False


def _take_in_changes(campaign: Campaign, record: _schema.Campaign, origin: _Origin) -> None:
    """Take in what another copy has changed since their common origin, or else raise."""
    trial, ours, theirs = copy(campaign), campaign._runs, runs_from(record, campaign._plan.space)
    changed = theirs[~_are_among(theirs, origin.runs)]
    # Where we have left a run alone, the other may have corrected it.
    is_ours_old = np.isin(changed.numbers, ours.numbers[_are_among(ours, origin.runs)])
    trial._take_in(changed[is_ours_old], overwrite=True)
    trial._take_in(changed[~is_ours_old])
    campaign._state = trial._state
    for name, value in origin.limits.items():
        if getattr(campaign, name) == value:
            setattr(campaign, name, getattr(record, name))
