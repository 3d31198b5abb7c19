"""Error estimators on plain arrays: in space, in time, and across resolutions. They know no finance."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
Mask = NDArray[np.bool_]
