"""A filter whose response is a curve, and whose limits are a mask."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._arguments import check_count
from .._typing import Floats
from ..factors import Control
from ..objectives import OutOfSpec
from ._problem import Problem

# The mask, in hertz and decibels.
_PASS_BAND_END, _RIPPLE = 1000, 0.6
_STOP_BAND_START, _STOP_BAND_GAIN = 3000, -12.5
_TOP_FREQUENCY, _TOP_GAIN = 4000, -17.5

_FEWEST_POINTS = _TOP_FREQUENCY // _PASS_BAND_END  # with fewer, none is in the pass band
_SECONDS = 1e-6  # in a kilohm times a nanofarad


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
