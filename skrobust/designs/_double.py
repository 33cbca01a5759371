"""The double transform."""

from collections.abc import Sequence

import pandas as pd

from .._arguments import check_number
from ..factors import Control, Mixture, Noise
from ..factors._space import FactorSpace
from ..factors._warp import BetaWarp, Warp
from ._transform import NoiseTransform


class DoubleTransformNoise(NoiseTransform):
    """Map a design from the unit cube to your units, with noise levels pushed to the tails.

    A control is scaled to its range. A noise level ``u`` becomes ``F^-1(B^-1(u))``, where ``F``
    is the factor's distribution function and ``B`` that of Beta(alpha, alpha). The levels
    then spread a little wider than the noise itself, which suits a smooth response.

    Parameters
    ----------
    factors : list of Control, Mixture and Noise, default=None
        The factors of the columns. Named columns are matched by name, others by position. If
        None, every column is normal noise with mean 1/2 and standard deviation 1/6.
    alpha : float, default=2/3
        Smaller values push the levels farther out. At 1 they follow the noise distribution.

    Attributes
    ----------
    factors_ : list of Control, Mixture and Noise
        The factors in use.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        The factors' names, if the columns given to `fit` had names.

    Notes
    -----
    With f the density of the noise, the levels approach a density that is proportional to
    ``f / (F (1 - F))**(1 - alpha)``. For normal noise, [1]_ derives an alpha of about 0.607 from
    the IRMSE and 0.738 from the IMSE, and chooses 2/3 between them.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 4.3.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control, DoubleTransformNoise, Noise
    >>> factors = [Control("x", 10, 20), Noise("z", stats.norm(0, 1))]
    >>> transformer = DoubleTransformNoise(factors).set_output(transform="pandas")
    >>> transformer.fit_transform([[0.25, 0.05], [0.75, 0.5]]).round(2)
          x    z
    0  12.5 -2.1
    1  17.5  0.0
    """

    def __init__(
        self, factors: Sequence[Control | Mixture | Noise] | None = None, *, alpha: float = 2 / 3
    ) -> None:
        self.factors = factors
        self.alpha = alpha

    def _fit_warps(self, space: FactorSpace, unit: pd.DataFrame) -> list[Warp]:
        return [self._warp_for_samples()] * len(space.factors)

    def _warp_for_samples(self) -> Warp:
        alpha = check_number(self.alpha, "alpha")
        if alpha <= 0:
            raise ValueError(f"alpha must be positive, got {self.alpha}. The usual value is 2/3.")
        return BetaWarp(alpha)
