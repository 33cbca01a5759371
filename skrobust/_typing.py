"""Type aliases shared by the whole package."""

import os

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Seed = int | np.random.Generator | np.random.RandomState | None
FilePath = str | os.PathLike[str]
