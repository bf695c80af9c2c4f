"""Pillow's bilinear filter, slowly and obviously, for any sample type."""

import numpy as np


def _along_rows(image, size):
    length, out = image.shape[1], []
    scale = length / size
    reach = max(scale, 1)
    for centre in (np.arange(size) + 0.5) * scale:
        places = range(max(int(centre - reach + 0.5), 0), min(int(centre + reach + 0.5), length))
        weights = [max(1 - abs((x - centre + 0.5) * (1 / reach)), 0) for x in places]
        terms = [(image[:, x], w / sum(weights)) for x, w in zip(places, weights, strict=True)]
        if image.dtype == np.uint8:
            total = sum(column.astype(int) * int(0.5 + w * 2**22) for column, w in terms)
            out.append((total + 2**21) >> 22)
        else:
            total = sum(column.astype(float) * w for column, w in terms)
            whole = np.trunc(total + np.copysign(0.5, total))
            out.append(total if image.dtype.kind == "f" else whole)
    return np.stack(out, 1).astype(image.dtype)


def across(image, width):
    return image if image.shape[1] == width else _along_rows(image, width)


def down(image, height):
    return across(image.swapaxes(0, 1), height).swapaxes(0, 1)
