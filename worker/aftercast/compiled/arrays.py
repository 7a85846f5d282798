"""The array that Python code uses for cells. Importing this does not import numba."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
