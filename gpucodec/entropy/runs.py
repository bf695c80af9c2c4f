"""Scan orders, and the run-length descriptions of sparse coefficients."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


@lru_cache(8)
def zigzag(rows: int = 8, columns: int | None = None) -> NDArray[np.intp]:
    """The flat positions of a block's coefficients in JPEG's zigzag order."""
    y, x = np.indices((rows, columns or rows)).reshape(2, -1)
    order = np.lexsort((np.where((y + x) % 2, y, x), y + x))
    order.flags.writeable = False
    return order
