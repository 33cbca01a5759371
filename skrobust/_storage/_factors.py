"""Factors in a saved file, each by the arguments that declare it."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import stats

from ..factors import Control, Mixture, Noise
from ..factors._distribution import Distribution
from ..factors._samples import Samples
from ._distributions import distribution_from, distribution_record
from ._functions import Namer
from ._json import Record, numbers

_KINDS = {kind.__name__: kind for kind in (Control, Mixture, Noise)}
_DISTRIBUTIONS = ("dist", "error", "relative_error")
_CORRELATED = type(stats.multivariate_normal())


def factor_record(factor: Control | Mixture | Noise, namer: Namer) -> Record:
    """Describe a factor by its kind, and by its arguments, without those that are None."""
    where = f"the factor {getattr(factor, 'name', '') or list(getattr(factor, 'parts', ''))!r}"
    is_own = isinstance(getattr(factor, "dist", None), Distribution) and not _is_sampled(factor)
    if type(factor) not in _KINDS.values() or is_own:
        raise TypeError(
            f"{where.capitalize()} is of a class of your own, so it cannot be saved. Use pickle. "
            "Nothing was written."
        )
    record: Record = {"kind": type(factor).__name__}
    for name in (each.name for each in fields(factor) if each.init):
        if (value := getattr(factor, name)) is not None:
            record[name] = _noise_record(value, namer, where) if name in _DISTRIBUTIONS else value
    if isinstance(factor, Mixture):  # in a list, since their order is that of the columns
        record["parts"] = [[name, *bounds] for name, bounds in factor.parts.items()]
    return record


def factor_from(record: Record, code: Mapping[str, Any]) -> Control | Mixture | Noise:
    """Invert `factor_record`."""
    arguments = {
        name: _noise_from(value, code) if name in _DISTRIBUTIONS else value
        for name, value in record.items()
    }
    if "parts" in arguments:
        arguments["parts"] = {name: (low, high) for name, low, high in record["parts"]}
    return _KINDS[arguments.pop("kind")](**arguments)


def _is_sampled(factor: Any) -> bool:
    return type(factor.dist) is Samples


def _noise_record(dist: Any, namer: Namer, where: str) -> Record:
    if isinstance(dist, Samples):
        return {"samples": dist.rows}
    if isinstance(dist, _CORRELATED):
        return {"mean": np.asarray(dist.mean), "covariance": np.asarray(dist.cov)}
    return distribution_record(dist, namer, where)


def _noise_from(record: Record, code: Mapping[str, Any]) -> Any:
    if "samples" in record:
        return Samples(numbers(record["samples"], -1, -1))
    if "covariance" in record:
        mean = numbers(record["mean"], -1)
        return stats.multivariate_normal(mean, numbers(record["covariance"], len(mean), len(mean)))
    return distribution_from(record, code)
