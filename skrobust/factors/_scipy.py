"""An adapter that gives scipy's classic and new-style distributions one interface."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import integrate, stats

from .._pickling import mend_copies
from .._typing import Floats

mend_copies(stats)

Function = Callable[[Floats], Floats]

MOST_EXCESS = 0.01  # of total probability over 1, which allows for rounded constants

FAMILIES = (stats.rv_continuous, stats.rv_discrete)
# A lognormal's central 99.7% spans 8 decades at the first of these shapes, and 52 at the second.
_UNLIKELY_LOGNORMAL_SHAPE, _ABSURD_LOGNORMAL_SHAPE = 3, 20

# Half-widths of the windows of whole steps that are tried about the centre. The last takes 16 MB.
_HALF_WIDTHS = 4 ** np.arange(3, 11)
_NEGLIGIBLE_MASS = 1e-15  # it would be lost in a sum of probabilities
_MASS_TOLERANCE = 1e-7  # allows for rounding in a million terms


@dataclass(frozen=True)
class Functions:
    """A one-dimensional distribution's functions of arrays, by their classic names."""

    description: str
    support: tuple[float, float]
    ppf: Function
    isf: Function
    cdf: Function
    sf: Function
    density: Function  # the probability, if the distribution is discrete
    is_discrete: bool
    is_slow: bool  # whether scipy finds each quantile by a search, as it has no formula
    shift: float = 0.0  # of a discrete distribution's atoms from the whole numbers
    atoms: tuple[Floats, Floats] | None = None  # the values and their probabilities, if listed
    likely_slip: str = ""  # what seems to be wrong with the parameters, if anything


def snapshot(dist: Any) -> Any:
    """Return `dist` as it is now. Only an unfrozen one is likely to be changed later."""
    return copy.copy(dist) if isinstance(dist, FAMILIES) else dist


def functions_of(dist: Any, owner: str) -> Functions:
    """Return the functions of `dist`, or say why it cannot serve; `owner` names the factor."""
    if isinstance(dist, FAMILIES) and not is_catalogued(dist) and dist.numargs == 0:
        # A histogram, a table or the user's own. Freezing it would lose its attributes.
        return _classic(dist, (), {}, owner)
    if isinstance(dist, (type, *FAMILIES)):
        raise TypeError(
            f"{owner}: the distribution has no parameters yet. Call it with them, as in "
            "stats.norm(100, 3) or stats.Normal(mu=100, sigma=3)."
        )
    if isinstance(getattr(dist, "dist", None), FAMILIES):
        return _classic(dist.dist, dist.args, dist.kwds, owner)
    if hasattr(dist, "icdf") and hasattr(dist, "iccdf"):
        return _new_style(dist, owner)
    raise TypeError(
        f"{owner}: expected a one-dimensional scipy distribution, such as "
        f"stats.norm(100, 3), but got a {type(dist).__name__}. Correlated noise takes a list "
        "of names, and a few values take levels=[...]."
    )


def quietly(function: Function, points: Floats) -> Floats:
    """Call one of scipy's functions without its warnings, which far tails are full of."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return np.asarray(function(points), dtype=float)


def _classic(family: Any, arguments: tuple, keywords: dict[str, Any], owner: str) -> Functions:
    is_discrete = isinstance(family, stats.rv_discrete)
    names, given = _parameter_names(family), named_parameters(family, arguments, keywords)
    given = given if is_discrete else {"loc": 0, "scale": 1} | given
    support, shift = _checked_support(lambda: family.support(**given), owner), given.get("loc", 0)
    # Spelled the same way, however the arguments were passed.
    spelled = ", ".join(f"{name}={_spell(given[name])}" for name in names if name in given)
    label = type(family).__name__ if family.name == "Distribution" else family.name
    is_lognormal = type(family) is type(stats.lognorm)
    slip = _lognormal_slip(float(given["s"]), float(shift), owner) if is_lognormal else ""
    if not (is_discrete or is_catalogued(family)) and type(family)._cdf is stats.rv_continuous._cdf:
        _check_area(lambda x: family.pdf(x, **given), support, owner)

    def bound(method: Callable[..., Floats]) -> Function:
        if not is_discrete:
            return lambda values: method(values, **given)
        # scipy's own shift loses atoms to rounding: 4.1 - 0.1 is not 4.
        return lambda values: method(_unshifted(values, shift), **given | {"loc": 0})

    # Documented hooks for subclasses. Without them scipy searches, or sums from the first atom.
    base, hook = (stats.rv_discrete, "_cdf") if is_discrete else (stats.rv_continuous, "_ppf")
    return Functions(
        description=f"{label}({spelled})",
        support=support,
        ppf=lambda tails: family.ppf(tails, **given),
        isf=lambda tails: family.isf(tails, **given),
        cdf=bound(family.cdf),
        sf=bound(family.sf),
        density=bound(family.pmf if is_discrete else family.pdf),
        is_discrete=is_discrete,
        is_slow=getattr(type(family), hook) is getattr(base, hook),
        shift=float(shift),
        atoms=(family.xk + float(shift), family.pk) if hasattr(family, "xk") else None,
        likely_slip=slip,
    )


def named_parameters(family: Any, arguments: tuple, keywords: dict[str, Any]) -> dict[str, Any]:
    """Return by name the parameters with which a classic family was frozen."""
    return dict(zip(_parameter_names(family), arguments, strict=False)) | keywords


def _parameter_names(family: Any) -> list[str]:
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


def is_catalogued(family: Any) -> bool:
    """Tell whether this classic family is one of those in ``scipy.stats``."""
    return type(getattr(stats, str(family.name), None)) is type(family)


def _check_area(density: Function, support: tuple[float, float], owner: str) -> None:
    """Refuse a density with too much area, of which scipy would silently use the left part."""
    try:
        area = quietly(lambda ends: integrate.quad(density, *ends)[0], np.array(support))
    except Exception:  # left to the checks that every distribution gets
        return
    if area > 1 + MOST_EXCESS:  # too little shows as quantiles that do not exist
        raise ValueError(
            f"{owner}: the density integrates to {area:.4g}, not 1. Divide it by that."
        )


def _new_style(dist: Any, owner: str) -> Functions:
    low, high = _checked_support(dist.support, owner)
    # A discrete one has an infinite density at two whole numbers in a row, and no finite one above
    # zero between them. Asking for the pmf instead recurses for ever on a truncation.
    first = np.clip(0, low, high - 1)
    try:
        densities = quietly(dist.pdf, np.array([first, first + 0.375, first + 1]))
    except Exception:  # left to the checks that every distribution gets
        densities = np.zeros(3)
    is_discrete = bool(np.isposinf(densities[[0, 2]]).all() and densities[1] in (0, np.inf))
    is_mixture = isinstance(dist, stats.Mixture)  # which searches for all its quantiles at once
    return Functions(
        description=" ".join(str(dist).split()),
        support=(low, high),
        ppf=dist.icdf,
        isf=dist.iccdf,
        cdf=dist.cdf,
        sf=dist.ccdf,
        density=dist.pmf if is_discrete else dist.pdf,
        is_discrete=is_discrete,
        is_slow=not (is_mixture or _has_formula(dist.cdf if is_discrete else dist.icdf)),
    )


def _has_formula(method: Callable[..., Any]) -> bool:
    try:
        quietly(lambda points: method(points, method="formula"), np.array([0.25, 0.75]))
    except Exception:
        return False
    return True


def _checked_support(support: Callable[[], tuple[Any, Any]], owner: str) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        low, high = support()
    if np.ndim(low) or np.ndim(high):
        raise ValueError(
            f"{owner}: the distribution has arrays for parameters. "
            "Declare one Noise for each factor, with single numbers."
        )
    if not low < high:
        raise impossible(owner)
    return float(low), float(high)


def impossible(owner: str) -> ValueError:
    """Return the error for parameters that give no distribution, or a single value."""
    return ValueError(
        f"{owner}: the distribution's parameters are impossible, or leave it no spread. "
        "Check them: a scale must be positive, and a lower limit below the upper."
    )


def _lognormal_slip(shape: float, shift: float, owner: str) -> str:
    """Catch a mean and standard deviation in the places of scipy's shape and shift.

    Raise if that is certain. If it is likely, return the message with which designs refuse it.
    """
    if shape <= _UNLIKELY_LOGNORMAL_SHAPE or shift <= 0:
        return ""
    ratio = 1 + (shift / shape) ** 2
    message = (
        f"{owner}: the parameters of stats.lognorm are the standard deviation of the logarithm, "
        f"here {shape:g}, and then a shift. For a mean m and standard deviation d, let "
        "r = 1 + (d / m)**2, and pass s=sqrt(log(r)) and scale=m / sqrt(r). "
        f"For m={shape:g} and d={shift:g}, that is "
        f"stats.lognorm(s={np.sqrt(np.log(ratio)):.4g}, scale={shape / np.sqrt(ratio):.5g})."
    )
    if shape > _ABSURD_LOGNORMAL_SHAPE:
        raise ValueError(message)
    return f"{message} If you do mean so long a tail, cut it off with stats.truncate."


def _unshifted(values: Floats, shift: float) -> Floats:
    steps = values - shift
    rounding = 4 * np.spacing(np.maximum(np.abs(values), abs(shift)))
    return np.where(np.abs(steps - np.rint(steps)) <= rounding, np.rint(steps), steps)


def _spell(parameter: Any) -> str:
    return str(np.asarray(parameter, dtype=float).tolist()).removesuffix(".0")


def tabulated(functions: Functions) -> Functions:
    """Return a discrete distribution's functions, computed from a table of its atoms.

    An atom is a value with positive probability. If the table cannot hold nearly all the
    probability and scipy has a formula for the distribution function, scipy's functions are
    returned unchanged.

    Only the probability mass function is asked for. scipy's discrete quantiles can be NaN, raise in
    a far tail, or sum a heavy one term by term until memory runs out.
    """
    values, masses, is_whole = (
        (*functions.atoms, True) if functions.atoms else _on_whole_steps(functions)
    )
    if masses.sum() > 1 + MOST_EXCESS:
        raise ArithmeticError(f"its probabilities sum to {masses.sum():.4g}, not 1")
    # A heavy upper tail may be cut off. Quantiles in it are then unknown, and NaN.
    beyond = 0.0 if is_whole else max(1 - masses.sum(), 0.0)
    if beyond > _MASS_TOLERANCE and not functions.is_slow:
        return functions
    values, masses = values[masses > 0], masses[masses > 0]
    at_or_below = np.append(0, np.cumsum(masses))
    at_or_above = np.append(np.cumsum(masses[::-1])[::-1], 0) + beyond
    padded = np.append(values, np.nan if beyond else values[-1])

    def count_to(points: Floats) -> np.ndarray:
        return np.searchsorted(values, points + _slack(points, values), side="right")

    def mass(points: Floats) -> Floats:
        last = np.maximum(count_to(points) - 1, 0)
        return np.where(np.abs(points - values[last]) <= _slack(points, values), masses[last], 0)

    # The quantile is the least value whose cdf reaches p. Rounding must not decide an exact tie.
    tie = 1e-12
    return replace(
        functions,
        ppf=lambda tails: padded[np.searchsorted(at_or_below[1:], tails * (1 - tie))],
        isf=lambda tails: padded[np.searchsorted(-at_or_above[1:], -tails * (1 + tie))],
        cdf=lambda points: np.minimum(at_or_below[count_to(points)], 1),
        sf=lambda points: np.minimum(at_or_above[count_to(points)], 1),
        density=mass,
        is_slow=False,
        atoms=(values, masses),
    )


def _on_whole_steps(functions: Functions) -> tuple[Floats, Floats, bool]:
    """Tabulate a distribution whose atoms are one apart, in ever wider windows about its centre.

    Returns the values, their probabilities, and whether the last window holds all the probability.
    """
    low, high = functions.support
    centre = _centre(functions)
    for half_width in _HALF_WIDTHS:
        below, above = np.rint(np.minimum(half_width, [centre - low, high - centre]))
        steps = np.arange(-below, above + 1)
        # As scipy adds them, so that its atoms and ours are the same to the last digit.
        values = (steps + np.rint(centre - functions.shift)) + functions.shift
        masses = np.nan_to_num(quietly(functions.density, values))
        outermost = masses[np.abs(steps) > half_width / 4].sum()
        if masses.sum() > 1 - _MASS_TOLERANCE and outermost < _NEGLIGIBLE_MASS:
            return values, masses, True
    return values, masses, False


def _centre(functions: Functions) -> float:
    """Return an atom near the bulk: the median if that is quick to find, or else the least."""
    low, high = functions.support
    if functions.is_slow and np.isfinite(low):
        return low
    median = quietly(functions.ppf, np.array([0.5]))[0]
    return float(median if np.isfinite(median) else np.clip(0, low, high))


def _slack(points: Floats, values: Floats) -> Floats:
    """Return how far rounding may have moved a point from its atom."""
    return 4 * np.finfo(float).eps * np.maximum(np.abs(np.nan_to_num(points)), abs(values[0]))
