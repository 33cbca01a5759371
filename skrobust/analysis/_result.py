"""What an optimisation returns."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustSetting:
    """The best setting by a model, as returned by `RobustGPEvaluator.optimize`.

    Attributes
    ----------
    setting : Series
        The value of each control, by name and in your units.
    value : float
        The objective there.
    mean, std : float
        The mean and standard deviation of the response there, over the noise.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrobust import RobustSetting
    >>> RobustSetting(setting=pd.Series({"x": 0.3}), value=0.04, mean=1.0, std=0.2)
    RobustSetting(setting={'x': 0.3}, value=0.04, mean=1, std=0.2)
    """

    setting: pd.Series
    value: float
    mean: float
    std: float

    def __repr__(self) -> str:
        setting = ", ".join(f"{name!r}: {level:.6g}" for name, level in self.setting.items())
        return (
            f"RobustSetting(setting={{{setting}}}, value={self.value:.6g}, "
            f"mean={self.mean:.6g}, std={self.std:.6g})"
        )
