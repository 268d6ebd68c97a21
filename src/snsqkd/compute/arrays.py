"""The array types that the code is checked with."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Real: TypeAlias = float | Array  # a number, or an array with one entry for each trial or candidate
Truths: TypeAlias = bool | np.bool_ | NDArray[np.bool_]  # a comparison of such values
Column: TypeAlias = NDArray[Any]  # stored or counted values, whose dtype the event layout or the sampler sets
Count: TypeAlias = float | Column  # whole numbers when drawn, and floats as expected values
