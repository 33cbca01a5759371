"""Which settings are near enough to one another to be taken as one peak."""

import numpy as np

from .._typing import Floats
from ..factors._region import Region
from ..factors._scales import Range

# Of a control's allowed range. Settings that are no farther apart mostly refine the same optimum.
_RADIUS = 0.1
_SAMPLE_EXPONENT = 10  # finds the ends of each range to about 1%


class Neighbourhood:
    """Settings are neighbours if they have the same labels, and each other control is close."""

    def __init__(self, region: Region) -> None:
        self._scales = list(region.space.setting_scales.values())
        self.sample = region.settings(region.cover(_SAMPLE_EXPONENT, np.random.default_rng(0)))
        extents = np.ptp(self._coded(self.sample), axis=0)
        radii = np.where([bool(each.labels) for each in self._scales], 0, _RADIUS * extents)
        self._radii = np.where(extents > 0, radii, np.inf)
        self.is_all = not extents.any()  # as when every control is held

    def are_outside(self, settings: Floats, centre: Floats) -> np.ndarray:
        """Tell for each setting whether it is outside the neighbourhood of another."""
        gaps = np.abs(self._coded(settings) - self._coded(centre[None]))
        return np.asarray((gaps > self._radii).any(axis=1))

    def _coded(self, settings: Floats) -> Floats:
        pairs = zip(self._scales, settings.T, strict=True)
        return np.column_stack([x if scale.labels else Range.code(scale, x) for scale, x in pairs])
