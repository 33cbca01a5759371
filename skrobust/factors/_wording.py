"""The factors in words, for people who do not read code."""

from collections.abc import Iterator

import numpy as np

from .._digits import spell_digits, spell_share, spell_to
from .._display import listed, with_unit
from ._adjustment import Adjustment
from ._control import Control
from ._copula import margins_of
from ._distribution import Distribution
from ._mixture import Mixture
from ._noise import Noise
from ._ranged import Ranged
from ._scales import Range
from ._space import FactorSpace

_MOST_LISTED = 12  # levels; more are only counted
_DIGITS = 4
# scipy's names for the families that engineers know. Any other is given by its moments alone.
_FAMILIES = {
    "norm": "normal",
    "Normal": "normal",
    "StandardNormal": "normal",
    "multivariate_normal": "normal",
    "truncnorm": "truncated normal",
    "lognorm": "lognormal",
    "uniform": "uniform",
    "Uniform": "uniform",
    "loguniform": "log-uniform",
    "triang": "triangular",
    "expon": "exponential",
    "weibull_min": "Weibull",
    "gumbel_r": "Gumbel",
    "gamma": "gamma",
    "beta": "beta",
    "t": "Student's t",
    "poisson": "Poisson",
    "binom": "binomial",
}


def describe_factors(space: FactorSpace) -> Iterator[tuple[str, str, str]]:
    """Yield the name of each column, its role, and the values that it takes."""
    for factor in space.factors:
        if isinstance(factor, Mixture):
            total = with_unit(spell_digits(factor.total), factor.unit)
            for part in factor._controls:
                yield part.name, f"part of a blend of {total}", _of_control(part)
        elif isinstance(factor, Noise):
            for position, name in enumerate(factor._columns):
                margin = margins_of(factor._distribution)[position]
                text = _of_noise(margin, position if margin.width > 1 else 0, space.units.get(name))
                yield name, "noise", text + _dependence(factor, position)
        elif isinstance(factor, Control):
            yield factor.name, "control", _of_control(factor)
        elif isinstance(factor, Adjustment):
            yield (
                factor.name,
                "adjustment",
                f"{_of_range(factor)}; {describe_adjustment(factor, space)}",
            )
        else:
            yield factor.name, "condition", _of_range(factor)


def describe_adjustment(knob: Adjustment, space: FactorSpace) -> str:
    """Say how a knob is set."""
    held = space.read_at(knob.at, knob._owner)
    aimed = "the mean of " * (knob.sees is not None) + str(knob.response or "the response")
    text = f"set to bring {aimed} to {spell_digits(knob.target)}"
    if held:
        text += " at " + ", ".join(f"{name} = {space.spell(name, x)}" for name, x in held.items())
    if anew := [name for name in space.conditions if name in space.names and name not in held]:
        text += f", anew for each {listed(anew)}"
    if knob.sees:
        text += f", knowing {listed(list(knob.sees))}"
    if knob._distribution:
        text += f"; the error of measurement is {_of_noise(knob._distribution, 0, None)}"
    return text


def _of_range(factor: Ranged) -> str:
    scale = factor._scale
    if factor.levels:
        text = _listed([x if isinstance(x, str) else str(x) for x in factor.levels])
    else:
        text = f"{spell_digits(scale.low)} to {spell_digits(scale.high)}"
    text = with_unit(text, factor.unit)
    text += f", in steps of {spell_digits(factor.step)}" if factor.step else ""
    return text + ", on a log scale" * bool(factor.log)


def _of_control(control: Control) -> str:
    text = _of_range(control)
    if not control._distribution:
        return text
    if control._ends:
        unit, times = ("%", 100) if control._is_relative else (control.unit, 1)
        ends = " to ".join(spell_digits(times * each) for each in control._ends)
        return f"{text}; its error is anything from {with_unit(ends, unit)}"
    if control._is_relative:
        return f"{text}; its relative error is {_of_noise(control._distribution, 0, '%', 100)}"
    return f"{text}; its error is {_of_noise(control._distribution, 0, control.unit)}"


def _listed(texts: list[str]) -> str:
    if len(texts) > _MOST_LISTED:
        return f"one of {len(texts):,} levels, such as {texts[0]} and {texts[-1]}"
    return ", ".join(texts[:-1]) + " or " * (len(texts) > 1) + texts[-1]


def _of_noise(distribution: Distribution, position: int, unit: str | None, times: float = 1) -> str:
    scale: Range = distribution.scale
    if scale.labels or (distribution.width == 1 and distribution.n_atoms <= _MOST_LISTED):
        values, masses = distribution.rule(int(distribution.n_atoms))
        names = (
            scale.write(values[:, 0]) if scale.labels else map(spell_digits, times * values[:, 0])
        )
        pairs = zip(names, masses, strict=True)
        return _listed([f"{with_unit(str(x), unit)} ({spell_share(p, 3)})" for x, p in pairs])
    head = distribution.description.partition("(")[0]
    parts = [_FAMILIES[head]] if head in _FAMILIES else [head.strip("<>")] * head.startswith("<")
    if distribution.is_heavy_tailed:
        median = spell_digits(times * distribution.median[position], _DIGITS)
        parts.append(f"heavy-tailed, median {with_unit(median, unit)}")
    else:
        means, covariances = distribution.moments()
        deviation = times * np.sqrt(covariances[position, position])
        mean = spell_digits(float(spell_to(times * means[position], deviation / 100)))
        parts += [f"mean {with_unit(mean, unit)}"] * (mean != "0" or not parts)
        parts.append(f"sd {with_unit(spell_digits(deviation, _DIGITS), unit)}")
    low, high = times * distribution.support[:, position]
    if np.isfinite([low, high]).all():
        parts.append(with_unit(f"from {spell_digits(low, 6)} to {spell_digits(high, 6)}", unit))
    return ", ".join(parts)


def _dependence(noise: Noise, position: int) -> str:
    if len(noise._columns) == 1:
        return ""
    covariances = noise._distribution.moments()[1]
    correlations = covariances[position] / np.sqrt(
        covariances.diagonal() * covariances[position, position]
    )
    others = [
        f"{each:.2f} with {name}"
        for name, each in zip(noise._columns, correlations, strict=True)
        if name != noise._columns[position]
    ]
    return f"; correlation {', '.join(others)}"
