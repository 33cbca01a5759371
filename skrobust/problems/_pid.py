"""A feedback loop with a delay, simulated in time."""

from typing import Any

import numpy as np
from scipy import special, stats

from .._typing import Floats
from ..factors import Control, Mixture, Noise
from ..objectives import Constraint, Mean, Quantile
from ._problem import Problem

_BAND = 0.05  # the output has settled once it stays this near the set point
_DERIVATIVE_FILTER = 10  # the derivative's time constant is Td over this, as is usual
_HORIZON = 100  # seconds; the most sluggish controller settles in about 70
_STEPS_IN_DELAY = 10  # which gives the output to about 0.001
_N_STEPS = 1250  # which reach the horizon at the shortest delay, 0.8 s
_BLOCK = 2048  # runs simulated together, whose outputs take 20 MB
_POLE_GAP = 1e-6  # partial fractions need distinct poles; this moves the output by as little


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
    factors: list[Control | Mixture | Noise] = [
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
