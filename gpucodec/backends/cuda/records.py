"""The structs of cuda_kernels/, as NumPy records. A test compares their sizes."""

from typing import Any

import numpy as np

SAMPLE_TYPES = tuple(map(np.dtype, ("uint8", "uint16", "int16", "float32")))


def _struct(*fields: Any) -> np.dtype[np.void]:
    """Each field is (names, type) or (name, type, shape)."""
    return np.dtype(
        [(name, *rest) for names, *rest in fields for name in names.split()], align=True
    )


PICTURE = _struct(("data", "u8"), ("height width channels type", "i4"))
SAMPLING = _struct(("picture", PICTURE), ("first_channel interval", "i4"), ("centre scale", "f4"))
LATTICE = _struct(("picture", PICTURE), ("details", "u8"), ("gap", "i4"))
COPY = _struct(
    ("from to", "u8"), ("down across deep count width", "i8"), ("channels element", "i4")
)
BAND = _struct(("height width coded plain", "i4"), ("step", "f4"), ("cell_shift", "i4"))
STRIP = _struct(("image band segment", "i4"))
IMAGE = _struct(
    ("picture", PICTURE),
    ("values places bands rules matrices", "u8"),
    ("lows", "u8", 2),
    ("costs grades graded", "u8"),
    ("height width levels reduce wide segment_units", "i4"),
    ("centre low high error_scale", "f4"),
    ("rounding", "f4", 6),
)
COMPONENT = _struct(
    ("coefficients", "u8"),
    ("across down height width block_rows block_columns", "i4"),
    ("table", "u2", 64),
)
FRAME = _struct(
    ("picture", PICTURE), ("count colour most_across most_down", "i4"), ("components", COMPONENT, 4)
)
STRIDED = _struct(("data", "u8"), ("down across deep", "i8"))
PASS = _struct(
    ("in out", STRIDED),
    ("taps levels", "u8"),
    ("height width channels in_channels type pitch along_rows", "i4"),
)

# Those of native/codecs/band_table.hpp.
FACTS = _struct(("image top bottom levels arithmetic wide segment_units blocks stored", "i8"))
PLACES = _struct(
    ("bands rules matrices costs grades graded", "u8"),
    ("centre low high", "f4"),
    ("rounding", "f4", 6),
)
