"""Keeping a study in a file, and opening it again."""

import itertools
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .. import __version__
from .._progress import announce
from .._typing import FilePath
from ..analysis import RobustGPEvaluator
from ..studies import Campaign, DesignStudy, RobustSearch
from . import _file
from ._functions import Namer, WrongCode, read_functions
from ._json import Record, plain
from ._studies import campaign_from_record, campaign_record, evaluator_from, evaluator_record


def save(thing: Any, path: FilePath) -> None:
    """Write a fitted evaluator or a campaign to a JSON file, which every later release opens.

    The file is replaced in one step, so a crash leaves the old one whole. If that held a campaign
    with runs which `thing` lacks, or the other kind of study, a copy of it is kept.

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
    content = _content_of(thing)
    data, target = _file.to_bytes(content), Path(path).expanduser().resolve()
    try:
        _protect_runs_in(target, content)
        _file.write_atomically(target, data)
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
        an `Objective`: by name, or as a list of things that have those names. It must do what it
        did before.

    Returns
    -------
    RobustGPEvaluator or Campaign
        As it was saved.

    Raises
    ------
    ValueError
        If a function is missing; or if the file is damaged, of a newer release, or no saved study.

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
    record = _file.read(source)
    uses = record.get("functions")
    if not isinstance(uses, dict) or record.get("kind") not in ("campaign", "evaluator"):
        raise _file.damaged(source, "it does not say what it holds")
    code = read_functions(functions, uses, source)
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            build = campaign_from_record if record["kind"] == "campaign" else evaluator_from
            return build(record, code)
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


def _content_of(thing: Any) -> Record:
    if isinstance(thing, RobustSearch | DesignStudy):
        check_is_fitted(thing, "model_")
        thing = thing.model_
    namer = Namer()
    if type(thing) is Campaign:
        kind, record = "campaign", campaign_record(thing, namer)
    elif type(thing) is RobustGPEvaluator:
        kind, record = "evaluator", evaluator_record(thing, namer)
    else:
        raise TypeError(
            f"save takes a RobustGPEvaluator or a Campaign, and then a path; a "
            f"{type(thing).__name__} cannot be saved. Use pickle for that, as for a subclass."
        )
    return plain({"release": __version__, "kind": kind, "functions": namer.uses} | record)


def _protect_runs_in(path: Path, content: Record) -> None:
    """See that no finished run is lost, as when a notebook's first cell is run again."""
    found = _file.format_named_in(path)
    if found == "journal":
        raise ValueError(
            f"{path} is a journal of runs, which saving would lose. Give another path."
        )
    if found is None and path.is_file() and path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise ValueError(
            f"{path} is a sheet, which saving would lose. Give a path ending in .json."
        )
    if found != "study":
        return
    try:
        old = _file.read(path)
        if old["kind"] == content["kind"] and not (
            old["kind"] == "campaign" and _lacks_runs(content, old)
        ):
            return
        held = "runs that this study lacks"
        held = held if old["kind"] == content["kind"] else "another kind of study"
    except (ValueError, LookupError, TypeError):
        held = "a study that this release cannot read"
    copies = (path.with_stem(f"{path.stem}.replaced-{number}") for number in itertools.count(1))
    copy = next(each for each in copies if not each.exists())
    _file.write_atomically(copy, path.read_bytes())
    announce(f"{path} held {held}, so it is kept as {copy.name}.")


def _lacks_runs(new: Record, old: Record) -> bool:
    """Tell whether a campaign lacks a result of another, or a run that is under way there."""
    numbered = (each["run"] for key in ("runs", "pending", "cancelled") for each in new[key])
    known = set(numbered) if new["seed"] == old["seed"] else set()
    return bool(_results(old) - _results(new) or {each["run"] for each in old["pending"]} - known)


def _results(content: Record) -> Counter[tuple]:
    """Count each value of each response at each run's inputs, as replicates may agree."""
    names = list(map(str, content["responses"]))
    return Counter(
        (tuple(run["inputs"]), name, value)
        for run in content["runs"]
        for name, value in zip(names, run["responses"], strict=True)
        if value is not None
    )
