"""Electrical circuits, a filter and a feedback loop."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .._arguments import check_count
from .._typing import Floats
from ..factors import AnyFactor, Control, Noise
from ..objectives import Constraint, Mean, NominalTheBest, OutOfSpec, Quantile, Variance
from ._problem import Problem

_TOLERANCE = stats.norm(0, 0.05 / 3)  # 5% at three standard deviations

# The mask, in hertz and decibels.
_PASS_BAND_END, _RIPPLE = 1000, 0.6
_STOP_BAND_START, _STOP_BAND_GAIN = 3000, -12.5
_TOP_FREQUENCY, _TOP_GAIN = 4000, -17.5

_FEWEST_POINTS = _TOP_FREQUENCY // _PASS_BAND_END  # with fewer, none is in the pass band
_SECONDS = 1e-6  # in a kilohm times a nanofarad

_BAND = 0.05  # the output has settled once it stays this near the set point
_DERIVATIVE_FILTER = 10  # the derivative's time constant is Td over this, as is usual
_HORIZON = 100  # seconds; the most sluggish controller settles in about 70
_STEPS_IN_DELAY = 10  # which gives the output to about 0.001
_N_STEPS = 1250  # which reach the horizon at the shortest delay, 0.8 s
_BLOCK = 2048  # runs simulated together, whose outputs take 20 MB
_POLE_GAP = 1e-6  # partial fractions need distinct poles; this moves the output by as little


def lr_circuit() -> Problem:
    """Hold the current through a resistor and a coil at 10 A, on a varying supply.

    From the companion code of Kenett, Zacks and Gedeck, *Industrial Statistics*.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.lr_circuit().optimum.value, 4)
    0.0912
    """
    controls = [Control("R", 0.05, 9.5), Control("L", 0.01, 0.03)]
    noises = [Noise("V", stats.norm(100, 3)), Noise("f", stats.norm(55, 5 / 3))]
    return Problem("lr_circuit", [*controls, *noises], _current, NominalTheBest(10), 40)


def _current(run: Any) -> Any:
    return run["V"] / np.hypot(run["R"], 2 * np.pi * run["f"] * run["L"])


def otl_circuit() -> Problem:
    """Hold the midpoint of a push-pull circuit at 6 V, with tolerances on five resistors.

    The function is a standard one. The tolerances, the noise and the target are ours.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.otl_circuit().optimum.value, 4)
    0.0047
    """
    ranges = {
        "Rb1": (50, 150),
        "Rb2": (25, 70),
        "Rf": (0.5, 3),
        "Rc1": (1.2, 2.5),
        "Rc2": (0.25, 1.2),
    }
    controls = [Control(name, *ends, relative_error=_TOLERANCE) for name, ends in ranges.items()]
    gain = Noise("gain", stats.uniform(50, 250))
    return Problem("otl_circuit", [*controls, gain], _midpoint_voltage, NominalTheBest(6), 80)


def _midpoint_voltage(run: Any) -> Any:
    base = 12 * run["Rb2"] / (run["Rb1"] + run["Rb2"])
    load, feedback = run["gain"] * (run["Rc2"] + 9), run["Rf"]
    weighted = (base + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / run["Rc1"]
    return weighted / (load + feedback)


def thermostat() -> Problem:
    """Steady the resistance at which a thermostat switches, with tolerances on six parts.

    Ours, after a textbook circuit. The controls move the response far more than the noise does,
    and a pole lies four standard deviations from one corner.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> round(problems.thermostat().optimum.value, 5)
    0.00169
    """
    ranges = {
        "R1": (2.67, 6),
        "R2/R1": (1.33, 3),
        "R4/R1": (5.33, 16),
        "E0": (8, 12),
        "Ez": (4.8, 7.2),
    }
    controls = [Control(name, *ends) for name, ends in ranges.items()]
    noises = [Noise(f"d{part}", _TOLERANCE) for part in ("R1", "R2", "R3", "R4", "E0", "Ez")]
    return Problem("thermostat", [*controls, *noises], _switching_resistance, Variance(), 108)


def _switching_resistance(run: Any) -> Any:
    r1, e0, ez = (run[part] * (1 + run[f"d{part}"]) for part in ("R1", "E0", "Ez"))
    r2, r4 = (run["R1"] * run[f"{part}/R1"] * (1 + run[f"d{part}"]) for part in ("R2", "R4"))
    return (1 + run["dR3"]) * r2 * (ez * r4 + e0 * r1) / (r1 * (ez * (r2 + r4) - e0 * r2))


def sallen_key(n_points: int = 200) -> Problem:
    """Keep a low-pass filter's gain within a mask, with tolerances on its four parts.

    Ours, on the unity-gain circuit of Sallen and Key, in kilohms and nanofarads. The gain must be
    within 0.6 dB of zero up to 1 kHz, at most -12.5 dB from 3 kHz, and at most -17.5 dB at 4 kHz.
    The least scrap is about 0.22%, near (10.4, 10.7, 18.8, 6.88).

    The simulator returns the curve ``"gain"``: for one run a Series indexed by frequency, and for
    columns a DataFrame with a row for each run.

    Parameters
    ----------
    n_points : int, default=200
        The number of frequencies, at least 4, in equal steps up to 4 kHz. The mask is checked at
        these alone, so a coarse grid makes an easier problem, with far less scrap.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> gain = problems.sallen_key().simulator({"R1": 10, "R2": 10, "C1": 20, "C2": 6})["gain"]
    >>> gain[[1000, 3000]].round(1).to_dict()
    {1000.0: 0.7, 3000.0: -12.0}
    """
    if check_count(n_points, "n_points") < _FEWEST_POINTS:
        raise ValueError(
            f"n_points must be at least {_FEWEST_POINTS}, for one to lie in the pass band; "
            f"got {n_points}."
        )
    resistor, capacitor = stats.norm(0, 0.01), stats.norm(0, 0.03)
    factors = [
        Control("R1", 7, 14, relative_error=resistor),
        Control("R2", 7, 14, relative_error=resistor),
        Control("C1", 14, 26, relative_error=capacitor),
        Control("C2", 4, 9, relative_error=capacitor),
    ]
    frequencies = _TOP_FREQUENCY * np.arange(1, n_points + 1) / n_points
    scrap = OutOfSpec(*_mask(frequencies), response="gain")
    return Problem("sallen_key", factors, partial(_gain, frequencies=frequencies), scrap, 48)


def _mask(frequencies: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper limits at each frequency."""
    passes = frequencies <= _PASS_BAND_END
    bands = [passes, frequencies >= _TOP_FREQUENCY, frequencies >= _STOP_BAND_START]
    upper = np.select(bands, [_RIPPLE, _TOP_GAIN, _STOP_BAND_GAIN], np.inf)
    return np.where(passes, -_RIPPLE, -np.inf), upper


def _gain(run: Any, frequencies: Floats) -> dict[str, pd.Series | pd.DataFrame]:
    """Return -20 log10 |1 + s C2 (R1 + R2) + s^2 R1 R2 C1 C2|, at s = 2 pi i f."""
    r1, r2, c1, c2 = (np.asarray(run[part], float)[..., None] for part in ("R1", "R2", "C1", "C2"))
    omega = 2 * np.pi * frequencies * _SECONDS
    real, imaginary = 1 - r1 * r2 * c1 * c2 * omega**2, c2 * (r1 + r2) * omega
    gain, points = -10 * np.log10(real**2 + imaginary**2), pd.Index(frequencies, name="Hz")
    if gain.ndim == 1:
        return {"gain": pd.Series(gain, points)}
    runs = run["R1"].index if isinstance(run["R1"], pd.Series) else None
    return {"gain": pd.DataFrame(gain, runs, points, copy=False)}


def pid_loop() -> Problem:
    """Tune a PID controller to settle soonest on a varying plant, with little overshoot.

    Ours. The plant is ``g exp(-d s) / ((tau s + 1) (s + 1))``, and the controller
    ``Kp (1 + 1 / (Ti s) + Td s / (1 + Td s / 10))``. After a step in the set point, ``"settling"``
    is the time to stay within 5%, cut off at 100 s, and ``"overshoot"`` is in percent. Its 0.95
    quantile may be at most 10. The least mean settling time is about 4.6 s.

    Neither response is smooth: overshoot is often exactly zero, and settling time has jumps.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from skrobust import problems
    >>> run = {"Kp": 2.5, "Ti": 6, "Td": 0.8, "g": 1, "tau": 5, "d": 1}
    >>> {name: round(float(value), 1) for name, value in problems.pid_loop().simulator(run).items()}
    {'settling': 4.2, 'overshoot': 0.5}
    """
    factors: list[AnyFactor] = [
        Control("Kp", 0.5, 3),
        Control("Ti", 3, 10),
        Control("Td", 0.2, 1.5),
        Noise("g", stats.norm(1, 0.1)),
        Noise("tau", stats.norm(5, 0.5)),
        Noise("d", stats.uniform(0.8, 0.4)),
    ]
    limits = [Constraint(Quantile(0.95, response="overshoot"), upper=10)]
    return Problem("pid_loop", factors, _step_test, Mean(response="settling"), 60, limits)


def _step_test(run: Any) -> dict[str, Any]:
    inputs = np.broadcast_arrays(*(run[name] for name in ("Kp", "Ti", "Td", "g", "tau", "d")))
    kp, ti, td, gain, tau, delay = (np.ravel(values).astype(float) for values in inputs)
    poles, residues = _partial_fractions(kp * gain, ti, td, tau)
    step = delay / _STEPS_IN_DELAY
    settling, overshoot = np.empty((2, len(step)))
    for start in range(0, len(step), _BLOCK):
        block = slice(start, start + _BLOCK)
        errors = _control_errors(poles[:, block], residues[:, block], step[block])
        settling[block] = np.minimum(_steps_to_settle(errors) * step[block], _HORIZON)
        overshoot[block] = 100 * np.maximum(-errors.min(axis=0), 0)
    shape = inputs[0].shape
    return {"settling": settling.reshape(shape)[()], "overshoot": overshoot.reshape(shape)[()]}


def _partial_fractions(gain: Floats, ti: Floats, td: Floats, tau: Floats) -> tuple[Floats, Floats]:
    """Write the controller times the plant, without its delay, as a sum of r / (s - p).

    Returns the poles p and the residues r, with a row for each of the four and a column a run.
    """
    lag = td / _DERIVATIVE_FILTER
    tau = np.where(np.abs(tau - 1) < _POLE_GAP, 1 + _POLE_GAP, tau)
    poles = np.array([np.zeros_like(tau), -1 / lag, -1 / tau, -np.ones_like(tau)])
    numerators = (ti * poles + 1) * (lag * poles + 1) + ti * td * poles**2
    gaps = [np.prod(pole - np.delete(poles, i, axis=0), axis=0) for i, pole in enumerate(poles)]
    return poles, gain * numerators / (ti * lag * tau * np.array(gaps))


def _control_errors(poles: Floats, residues: Floats, step: Floats) -> Floats:
    """Return the set point less the output, with a row for each time step and a column a run.

    Each mode x' = p x + r e is integrated exactly for an error e that is linear over the step
    (a first-order hold). The delay is a whole number of steps, so it needs no approximation.
    """
    exponents = poles * step
    decay = np.exp(exponents)
    end_weight = residues * step * special.hyp1f1(1, 3, exponents) / 2  # (e^z - 1 - z) / z^2
    start_weight = residues * step * special.exprel(exponents) - end_weight
    errors, modes = np.ones((_N_STEPS + 1, len(step))), np.zeros_like(poles)
    for now in range(1, len(errors) - _STEPS_IN_DELAY):
        modes *= decay
        modes += start_weight * errors[now - 1]
        modes += end_weight * errors[now]
        errors[now + _STEPS_IN_DELAY] -= modes.sum(axis=0)
    return errors


def _steps_to_settle(errors: Floats) -> Floats:
    """Return when each column last enters the band, by interpolation; infinity if it ends out."""
    n_after = np.argmax((np.abs(errors) > _BAND)[::-1], axis=0)
    runs = np.flatnonzero(n_after)
    last = len(errors) - 1 - n_after[runs]
    outside, inside = errors[last, runs], errors[last + 1, runs]
    steps = np.full(len(n_after), np.inf)
    steps[runs] = last + (outside - np.copysign(_BAND, outside)) / (outside - inside)
    return steps
