"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]  # always float64, which numpy's stubs lose track of
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
