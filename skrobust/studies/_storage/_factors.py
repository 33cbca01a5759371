"""Factors in a saved file, each by the arguments that declare it."""

import ast
import operator
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from functools import cache
from typing import Any, get_args

import numpy as np
from scipy import stats

from ...factors import AnyFactor, Mixture
from ...factors._copula import MULTIVARIATE_NORMAL
from ...factors._distribution import Distribution
from ...factors._samples import Samples
from ...factors._scipy import FAMILIES, is_catalogued, named_parameters, quietly
from ._functions import Namer, WrongCode, name_of
from ._json import Record, numbers

_LEVELS = np.array([0.01, 0.25, 0.5, 0.75, 0.99])  # at which two distributions are compared
_SAME_QUANTILES = 1e-6  # of their range, which allows for another release of scipy's root finder
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_TRANSFORMS = ("abs", "exp", "log", "order_statistic", "truncate")
_NEW_FAMILIES = ("Binomial", "Logistic", "Normal", "Uniform")
_NUMPY_NUMBER = re.compile(r"np\.\w+\(([^()]+)\)")  # such as np.float64(0.1), with all its digits

_KINDS = {kind.__name__: kind for kind in get_args(AnyFactor)}
_DISTRIBUTIONS = ("dist", "error", "relative_error", "measurement_error")


def distribution_record(dist: Any, namer: Namer, where: str) -> Record:
    """Describe a one-dimensional distribution."""
    family = dist if isinstance(dist, FAMILIES) else getattr(dist, "dist", None)
    if not isinstance(family, FAMILIES):
        return _checked_expression(dist, where)
    parameters = None if dist is family else named_parameters(family, dist.args, dist.kwds)
    record: Record
    if is_catalogued(family):
        record = {"family": family.name}
    elif type(family) is stats.rv_histogram:
        state = family.__getstate__()  # scipy offers no other way to the bins
        heights, edges = state["_histogram"]
        is_density = state["_density"] in (None, True)
        record = {"edges": np.asarray(edges), "heights": np.asarray(heights), "density": is_density}
    elif type(family).__module__.startswith("scipy.") and hasattr(family, "xk"):
        record = {"values": family.xk, "probabilities": family.pk}
    else:
        record = namer.record(type(family), where) | {"support": [family.a, family.b]}
        record["quantiles"] = quietly(dist.ppf, _LEVELS)
    return record | {"parameters": parameters}


def distribution_from(record: Record, code: Mapping[str, Any]) -> Any:
    """Invert `distribution_record`."""
    if "parameters" not in record:
        return _evaluate(record)
    if "family" in record:
        family = _catalogued(record["family"])
    elif "edges" in record:
        bins = numbers(record["heights"], -1), numbers(record["edges"], -1)
        family = stats.rv_histogram(bins, density=bool(record["density"]))
    elif "values" in record:
        table = numbers(record["values"], -1), numbers(record["probabilities"], -1)
        family = stats.rv_discrete(values=table)
    else:
        return _own_distribution(record, code[record["function"]])
    return _frozen(family, record["parameters"])


def _frozen(family: Any, parameters: Record | None) -> Any:
    if parameters is None:
        return family
    values = {name: float(x) if isinstance(x, str) else x for name, x in parameters.items()}
    return family(**values)


def _catalogued(name: Any) -> Any:
    family = vars(stats).get(name)
    if not isinstance(family, FAMILIES):
        raise ValueError(f"scipy.stats has no distribution called {name!r:.40}")
    return family


def _own_distribution(record: Record, given: Any) -> Any:
    """Freeze the user's family, which may be given as its class, and check that it is the same."""
    low, high = numbers(record["support"], 2, is_finite=False)
    with suppress(Exception):
        dist = _frozen(
            given(a=low, b=high) if isinstance(given, type) else given, record["parameters"]
        )
        saved = numbers(record["quantiles"], len(_LEVELS))
        if np.abs(quietly(dist.ppf, _LEVELS) - saved).max() <= _SAME_QUANTILES * np.ptp(saved):
            return dist
    raise WrongCode(
        f"functions[{record['function']!r}] does not give the distribution that was saved. Pass "
        f"an instance of that class, made as before, such as {name_of(given)}(...), but not frozen."
    )


def _checked_expression(dist: Any, where: str) -> Record:
    """Describe a new-style distribution, and make sure that the description gives it back."""
    with suppress(Exception):
        record = _expression_of(dist)
        ours, theirs = (quietly(each.icdf, _LEVELS) for each in (_evaluate(record), dist))
        if np.allclose(ours, theirs, rtol=1e-12, atol=0):
            return record
    raise ValueError(
        f"The distribution of {where} cannot be saved, as it is not built from scipy's own. Write "
        "it as a subclass of stats.rv_continuous, or draw from it and use Noise.from_samples. "
        "Nothing was written."
    )


def _expression_of(dist: Any) -> Record:
    """Read the expression in a repr: the only public account of how a distribution was built."""
    if type(dist) is stats.Mixture:
        components = [_expression_of(each) for each in dist.components]
        return {"components": components, "weights": dist.weights}
    return _describe(ast.parse(_NUMPY_NUMBER.sub(r"(\1)", repr(dist)), mode="eval").body)


def _describe(node: ast.expr) -> Any:
    if isinstance(node, ast.BinOp):
        name, arguments, keywords = _OPERATORS[type(node.op)], [node.left, node.right], []
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        name, arguments, keywords = node.func.id, node.args, node.keywords
    else:
        return float(ast.unparse(node))
    name = "Normal" if name == "StandardNormal" else name
    is_known = name in (*_OPERATORS.values(), *_TRANSFORMS, *_NEW_FAMILIES)
    record: Record = {"call": name} if is_known else {"family": _family_printed_as(name)}
    record |= {"arguments": list(map(_describe, arguments))}
    return record | {"keywords": {each.arg: _describe(each.value) for each in keywords}}


@cache
def _family_printed_as(printed: str) -> str:
    """Return the classic family from which ``make_distribution`` makes a class that prints so."""
    names = [name for name, each in vars(stats).items() if isinstance(each, FAMILIES)]
    for name in sorted(names, key=lambda name: name[:3] != printed[:3].lower()):  # likeliest first
        with suppress(Exception):
            if f"`{printed}`" in stats.make_distribution(_catalogued(name)).__doc__:
                return name
    raise LookupError(printed)


def _evaluate(record: Any) -> Any:
    if not isinstance(record, dict):
        return float(record)
    if "components" in record:
        components = [_evaluate(each) for each in record["components"]]
        return stats.Mixture(components, weights=numbers(record["weights"], len(components)))
    if "family" in record:
        function = stats.make_distribution(_catalogued(record["family"]))
    elif record["call"] in _OPERATORS.values():
        function = _whole_power if record["call"] == "pow" else getattr(operator, record["call"])
    elif record["call"] in (*_TRANSFORMS, *_NEW_FAMILIES):
        function = getattr(stats, record["call"])
    else:
        raise ValueError(f"a distribution cannot be built by {record['call']!r:.40}")
    keywords = {name: _evaluate(each) for name, each in record["keywords"].items()}
    return function(*map(_evaluate, record["arguments"]), **keywords)


def _whole_power(base: Any, exponent: Any) -> Any:
    """Raise to a power. scipy takes only an integer for that of a distribution."""
    is_whole = isinstance(exponent, float) and exponent.is_integer() and not isinstance(base, float)
    return base ** (int(exponent) if is_whole else exponent)


def factor_record(factor: AnyFactor, namer: Namer) -> Record:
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


def factor_from(record: Record, code: Mapping[str, Any]) -> AnyFactor:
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
    if isinstance(dist, tuple) and isinstance(dist[0], float):
        return {"ends": list(dist)}
    if isinstance(dist, tuple):
        return {"margins": [distribution_record(each, namer, where) for each in dist]}
    if isinstance(dist, MULTIVARIATE_NORMAL):
        return {"mean": np.asarray(dist.mean), "covariance": np.asarray(dist.cov)}
    return distribution_record(dist, namer, where)


def _noise_from(record: Record, code: Mapping[str, Any]) -> Any:
    if "samples" in record:
        return Samples(numbers(record["samples"], -1, -1))
    if "ends" in record:
        return numbers(record["ends"], 2)
    if "margins" in record:
        return [distribution_from(each, code) for each in record["margins"]]
    if "covariance" in record:
        mean = numbers(record["mean"], -1)
        return stats.multivariate_normal(mean, numbers(record["covariance"], len(mean), len(mean)))
    return distribution_from(record, code)
