"""Each forward kernel in slow, plain NumPy. Planes are (H, W), and images (H, W, C)."""

import numpy as np

from tests.reference import f32, saturated, times

FLOAT, FIXED, REVERSIBLE = range(3)
HALF_DCT = np.array(
    [
        [8192, 8192, 8192, 8192],
        [11363, 9633, 6437, 2260],
        [10703, 4433, -4433, -10703],
        [9633, -2259, -11362, -6436],
        [8192, -8192, -8192, 8192],
        [6437, -11362, 2261, 9633],
        [4433, -10704, 10704, -4433],
        [2260, -6436, 9633, -11363],
    ]
)
DCT = np.hstack([HALF_DCT, HALF_DCT[:, ::-1] * (-1) ** np.arange(8)[:, None]])


def colour(image, transform):
    planes = []
    for first, matrix in zip(range(0, image.shape[2], 4), transform.matrices, strict=True):
        group = np.moveaxis(image[..., first : first + 4], 2, 0)
        if transform.arithmetic == REVERSIBLE:
            own = list(group.astype(np.int64) - int(transform.centre))
            if len(own) >= 3 and matrix[0, 0]:
                (alpha, beta), u, v = map(int, matrix[0, 1:3]), own[0] - own[1], own[2] - own[1]
                own[:3] = own[1] + (alpha * (u + v) + 8 >> 4), u, v - (beta * u + 8 >> 4)
            planes += own
            continue
        for row in matrix[: len(group)]:
            total = 0
            for weight, x in zip(row, group, strict=False):
                if transform.arithmetic == FIXED:
                    total = saturated(total + times((x.astype(np.int64) - 128) * 256, int(weight)))
                else:
                    total = total + weight * (x.astype(f32) - f32(transform.centre))
            planes.append(total)
    return planes


def lifted(arithmetic, k, x, a, b):
    if arithmetic == FLOAT:
        return x + f32((-1.586134342, -0.052980118, 0.882911076, 0.443506852)[k]) * (a + b)
    if arithmetic == REVERSIBLE:
        return x + (-((a + b) >> 1), (a + b + 2) >> 2, 0, 0)[k]
    total = saturated(a + b)
    part = times(total, (-19206, -1736, 28931, 14533)[k])
    return saturated(x + saturated(part - total * (k == 0)))


def lifting(planes, transform):
    """The bands in coding order, each with its level; a low band's is 0."""
    details = []
    for level in range(1, transform.levels + 1):
        found, lows = [], []
        for x in map(np.copy, planes):
            for lines in (x, x.T):
                for k in range(4 * (len(lines) > 1)):
                    around = np.pad(lines, ((1, 1), (0, 0)), "reflect")
                    changed = lifted(transform.arithmetic, k, lines, around[:-2], around[2:])
                    lines[1 - k % 2 :: 2] = changed[1 - k % 2 :: 2]
            found += [(level, band) for band in (x[::2, 1::2], x[1::2, ::2], x[1::2, 1::2])]
            lows.append(times(x[::2, ::2], 21653) if transform.arithmetic == FIXED else x[::2, ::2])
        details, planes = found + details, lows
    return [(0, plane) for plane in planes] + details


def per_block(values):
    """The sum over each 32 x 4 block, at each of its places."""
    height, width = values.shape
    padded = np.pad(values, ((0, -height % 4), (0, -width % 32)))
    sums = padded.reshape(-(-height // 4), 4, -(-width // 32), 32).sum((1, 3))
    return sums.repeat(4, 0).repeat(32, 1)[:height, :width]


def quantised(level, c, step, transform):
    if transform.arithmetic == REVERSIBLE:
        return c
    fixed = transform.arithmetic == FIXED
    base, slope, most, cap, gain_offset, skip = transform.rounding
    step = min(max(int(step + f32(0.5)), 1), 16000) if fixed else step

    def steps(factor):
        return int(factor * f32(step) + f32(0.5)) if fixed else factor * step

    def divide(a):
        return saturated(a) // step if fixed else (a * (1 / step)).astype(np.int64)

    def smooth(a, b, c):
        return ((a + c + 1 >> 1) + b + 1) >> 1 if fixed else ((a + c) * f32(0.5) + b) * f32(0.5)

    if level == 0:
        return np.sign(c).astype(int) * divide(abs(c) + steps(f32(0.5)))
    capped = np.minimum(abs(c), steps(cap))
    around = np.pad(capped, 1)
    across = smooth(around[:, :-2], around[:, 1:-1], around[:, 2:])
    activity = smooth(across[:-2], across[1:-1], across[2:])
    sloped = times(activity, int(slope * 32768)) if fixed else activity * slope
    q = np.sign(c).astype(int) * divide(abs(c) + np.minimum(steps(base) + sloped, steps(most)))
    gain = np.maximum(capped - steps(gain_offset), 0)
    gain = per_block((gain if fixed else divide(gain * 64)) * (q != 0))
    return q * (gain > (steps(skip) if fixed else int(skip * 64)))


def analysis(image, transform):
    bands = lifting(colour(image, transform), transform)
    return [
        quantised(*band, step, transform) for band, step in zip(bands, transform.steps, strict=True)
    ]


def probe(image, transform, factor):
    total = 0
    for index, (level, c) in enumerate(lifting(colour(image, transform), transform)):
        step = transform.steps[index] * factor
        q = quantised(level, c, step, transform)
        if transform.arithmetic == FIXED:
            step = min(max(int(step + f32(0.5)), 1), 16000)
            error = (c - q * step).astype(f32) * (1 / f32(step))
        else:
            error = c * (1 / step) - q.astype(f32)
        interval = 1 if len(c) < 64 else max(8 >> level, 1)
        y, x = np.indices(c.shape)
        sampled = (x // 32 % interval == (y // 4 + index) % interval) & (level > 0)
        total += interval * int(np.rint(error * error * 4096).astype(np.int64)[sampled].sum())
    return total


def difference_products(image, centre, scale, interval):
    scaled = f32(scale) * (image.astype(f32) - f32(centre))
    differences = (scaled[1:] - scaled[:-1])[::interval].astype(np.int64)
    groups = np.pad(differences, ((0, 0), (0, 0), (0, -image.shape[2] % 4)))
    groups = groups.reshape(-1, groups.shape[2] // 4, 4)
    return np.einsum("ngi,ngj->gij", groups, groups)


def jpeg_planes(image, across, down):
    """Y, Cb and Cr less 128, with the chroma averaged."""
    if image.shape[2] == 1:
        return [image[..., 0].astype(np.int64) - 128]
    height, width = image.shape[:2]
    padded = np.pad(image, ((0, -height % down), (0, -width % (8 * across)), (0, 0)), "edge")
    r, g, b = np.moveaxis(padded.astype(np.int64), 2, 0)
    planes = [((19595 * r + 38470 * g + 7471 * b + 32768 >> 16) - 128)[:height, :width]]
    for full in (32768 * b - 11059 * r - 21709 * g, 32768 * r - 27439 * g - 5329 * b):
        sums = (full + 32767 >> 16).reshape(len(full) // down, down, -1, across).sum((1, 3))
        bias = down - 1 + np.arange(sums.shape[1]) % 2 if across == 2 else across * down // 2
        planes.append((sums + bias) // (across * down))
    return planes


def jpeg_blocks(plane, table):
    """(rows, columns, 64) quantised coefficients."""
    padded = np.pad(plane, [(0, -side % 8) for side in plane.shape], "edge")
    x = padded.reshape(len(padded) // 8, 8, -1, 8).swapaxes(1, 2)
    y = (DCT @ (x @ DCT.T + 1024 >> 11) + 16384 >> 15).reshape(*x.shape[:2], 64)
    table = table.astype(np.int64)
    return np.sign(y) * ((abs(y) + 4 * table) // (8 * table))
