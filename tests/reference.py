"""A slow, plain decoder of all but repacked, svd and pipeline files, from docs/format.md."""

import json
import math
import struct
import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np

MODELS = Path(__file__).parents[1] / "gpucodec" / "entropy" / "models"
LOW = (1, 1.139764, 1.341660, 1.558376, 1.796940, 2.067409)
HIGH = (1, 0.887277, 0.983471, 1.172161, 1.370331, 1.583172)
UNIT = (16, 10.5727, 6.98639, 4.61657, 3.05061, 2.01583)
WEIGHT = (
    (1.04, 0.93, 0.83, 0.74, 0.74, 0.93),
    (2.00, 1.23, 0.87, 0.73, 0.71, 0.66),
    (2.00, 1.41, 0.97, 0.73, 0.66, 0.66),
)
DIAGONAL = (1.04, 1.25, 1.25)
GRADE = (0.5, 0.63, 0.79, 1, 1.26, 1.59, 2, 2.52)
TYPES = ("u1", "u2", "i2", "f4", "i1", "u4", "i4", "u8", "i8", "f2", "f8")
f32 = np.float32


class Bytes:
    def __init__(self, data):
        self.rest = bytes(data)

    def take(self, count):
        assert count <= len(self.rest)
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def unpack(self, layout):
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def varint(self):
        (byte,) = self.take(1)
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def sized(self):
        return self.take(self.varint())


class Bits:
    def __init__(self, data):
        self.bits = iter("".join(f"{byte:08b}" for byte in data))

    def take(self, count):
        return int("0" + "".join(next(self.bits) for _ in range(count)), 2)

    def number(self):
        zeros = 0
        while not self.take(1):
            zeros += 1
        n = 1 << zeros | self.take(zeros)
        return -(n >> 1) if n % 2 else n // 2


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


class Band:
    def __init__(self, shape, kind, unit, parent, references, predictor):
        self.values = np.zeros(shape, np.int64)
        self.flags = np.zeros((-(-shape[0] // 4), -(-shape[1] // 32)), bool)
        self.kind, self.unit, self.parent, self.references, self.predictor = (
            kind,
            unit,
            parent,
            references,
            predictor,
        )
        self.rows = range(0)

    def at(self, y, x):
        return int(self.values[y, x]) if y in self.rows and 0 <= x < self.values.shape[1] else 0

    def flag_row(self, r):
        return list(self.flags[self.rows.start // 4 + r]) if 0 <= 4 * r < len(self.rows) else []


def make_bands(height, width, channels, levels, model, predictor):
    def side(n, level, high):
        return -(-n >> level - 1) // 2 if high else -(-n >> level)

    bands = {}
    keys = [(c, levels, 0) for c in range(channels)]
    keys += [
        (c, level, o) for level in range(levels, 0, -1) for c in range(channels) for o in (1, 2, 3)
    ]
    for c, level, o in keys:
        p = min(c % 4, 2)
        references = [bands[c, level, k] for k in range(o - 1, 0, -1)] + [
            bands[c - 1 - i, level, o] for i in range(p)
        ]
        kind = model["kinds"][f"channel{p}-level{level}-{('ll', 'hl', 'lh', 'hh')[o]}"]
        shape = side(height, level, o >> 1), side(width, level, o & 1)
        bands[c, level, o] = Band(
            shape,
            kind,
            128 >> level,
            bands.get((c, level + 1, o)),
            references,
            0 if o else predictor,
        )
    return bands


def flag_decoder(data):
    stream = iter(data + bytes(1 << 16))
    low, high, value = 0, 2**32 - 1, int.from_bytes(bytes(next(stream) for _ in range(4)), "big")
    contexts = defaultdict(lambda: (32768, 1))

    def flag(*context):
        nonlocal low, high, value
        p, seen = contexts[context]
        middle = low + ((high - low) * p >> 16)
        result = value <= middle
        low, high = (low, middle) if result else (middle + 1, high)
        while low >> 24 == high >> 24:
            low, high, value = (
                (n << 8 | byte) % 2**32
                for n, byte in ((low, 0), (high, 255), (value, next(stream)))
            )
        k = seen.bit_length()
        contexts[context] = p + ((65535 - p) >> k) if result else p - (p >> k), min(seen + 1, 32)
        return result

    return flag


def decode_grades(data, height, width):
    flag, grades = flag_decoder(data), np.zeros((-(-height // 16), -(-width // 16)), int)
    for y, x in np.ndindex(grades.shape):
        above = grades[y - 1, x] if y else grades[y, x - 1] if x else 4
        left = grades[y, x - 1] if x else above
        grade, spread = (left + above + 1) >> 1, min(abs(left - above), 2)
        if flag("differs", spread):
            way = 1 if flag("rises", spread) else -1
            grade = min(max(grade + way, 0), 7)
            while 0 < grade < 7 and flag("further", spread):
                grade += way
        grades[y, x] = grade
    return grades


def decode_flags(data, bands):
    flag = flag_decoder(data)

    def get(row, x):
        return bool(0 <= x < len(row) and row[x])

    for band in bands:
        for r in range(-(-len(band.rows) // 4)):
            above, parent = (
                band.flag_row(r - 1),
                band.parent.flag_row(r >> 1) if band.parent else [],
            )
            first = band.references[0].flag_row(r) if band.references else []
            last = band.references[-1].flag_row(r) if len(band.references) > 1 else []
            row = band.flags[band.rows.start // 4 + r]
            for x in range(len(row) * flag(any(above), any(parent), any(first), any(last))):
                forced = x == len(row) - 1 and not row.any()
                row[x] = forced or flag(
                    get(row, x - 1),
                    get(above, x),
                    get(above, x + 1),
                    get(parent, x >> 1),
                    get(first, x),
                    get(last, x),
                )


def read_tables(bits, model):
    tables = [[*table, *[0] * (63 - len(table)), 1024 - sum(table)] for table in model["tables"]]
    context = -1
    while gap := bits.number():
        table, context = tables[context + gap], context + gap
        for token in (63, *range(1, bits.number() + 1)):
            table[token] += bits.number()
        table[0] = 1024 - sum(table[1:])
    return tables


def context_of(band, y, x, wide):
    def m(other, *places):
        return (
            sum(min(abs(other.at(*place)), 32767 if wide else 127) for place in places)
            if other
            else 0
        )

    def s(y, x):
        return max(-2, min(band.at(y, x), 2))

    v, u = y >> 1, x >> 1
    terms = [
        1,
        m(band, (y - 1, x)),
        m(band, (y - 1, x - 1), (y - 1, x + 1)),
        m(band, (y - 2, x)),
        m(band, (y - 1, x - 2), (y - 1, x + 2)),
        m(band, (y, x - 1), (y, x + 1)),
    ]
    terms += m(band.parent, (v, u)), m(band.parent, (v - 1, u), (v + 1, u), (v, u - 1), (v, u + 1))
    terms += (m(other, (y, x)) for other in band.references)
    activity = sum(
        w * t for w, t in zip(band.kind["weights"][y != band.rows.start][x % 2], terms, strict=True)
    )
    sign, octave = band.kind["sign"], activity.bit_length() - 1
    sign_context = sign[x % 2] * s(y - 1, x) + x % 2 * sign[2] * (s(y, x - 1) + s(y, x + 1))
    return 2 * octave + (2 * activity >> octave & 1), max(1, min((71 - sign_context) >> 4, 7))


def decode_values(reader, bands, model, wide):
    bits = Bits(reader.sized())
    tables = read_tables(bits, model)
    states = list(reader.unpack(f"{1 << bits.take(3)}I"))
    for band in bands:
        width = band.values.shape[1]
        for y, x in ((y, x) for y in band.rows for x in (*range(0, width, 2), *range(1, width, 2))):
            if not band.flags[y // 4, x // 32]:
                continue
            context, eighths = context_of(band, y, x, wide)
            state, table = states.pop(0), tables[context]
            token, offset = 0, state & 8191
            while offset >= 8 * table[token]:
                token, offset = token + 1, offset - 8 * table[token]
            split = table[token] * eighths if token else 0
            negative = offset < split
            state = (
                split * (state >> 13) + offset
                if negative
                else (8 * table[token] - split) * (state >> 13) + offset - split
            )
            states.append(state << 16 | reader.unpack("H")[0] if state < 65536 else state)
            token = bits.take(6) if token == 63 else token
            magnitude = (
                token
                if token < 16
                else (2 + token % 2 << token // 2 - 5) + bits.take(token // 2 - 5)
            )
            band.values[y, x] = -magnitude if negative else magnitude
    assert set(states) == {65536}


def add_predictions(band):
    for y in band.rows if band.predictor else ():
        for x in range(band.values.shape[1]):
            a, b, c = band.at(y, x - 1), band.at(y - 1, x), band.at(y - 1, x - 1)
            guesses = sorted((a, b, a + b - c))[1], (a + b) >> 1, (3 * (a + b) - 2 * c + 2) >> 2
            band.values[y, x] += (
                a if y == band.rows.start else b if x == 0 else guesses[band.predictor - 1]
            )


def decode_bands(reader, shape, levels, name, predictor, wide):
    model = json.loads((MODELS / f"{name}.json").read_bytes())
    bands, units = make_bands(*shape, levels, model, predictor), reader.varint()
    lengths = [reader.varint() for _ in range(-(-shape[0] // (128 * units)) - 1)]
    for s, data in enumerate([*map(reader.take, lengths), reader.rest]):
        for band in bands.values():
            n, height = units * band.unit, len(band.values) * bool(band.values.size)
            band.rows = range(min(s * n, height), min((s + 1) * n, height))
        segment = Bytes(data)
        decode_flags(segment.sized(), bands.values())
        if segment.rest:
            decode_values(segment, bands.values(), model, wide)
        assert not segment.rest
        for band in bands.values():
            add_predictions(band)
    return bands


def saturated(x):
    return x.clip(-32768, 32767)


def times(x, w):
    return (x * w + 16384) >> 15


def undo_float(k, x, a, b):
    return x - f32((-1.586134342, -0.052980118, 0.882911076, 0.443506852)[k]) * (a + b)


def undo_fixed(k, x, a, b):
    total = saturated(a + b)
    return saturated(
        x - saturated(times(total, (-19206, -1736, 28931, 14533)[k]) - total * (k == 0))
    )


def undo_reversible(k, x, a, b):
    return x - (-((a + b) >> 1), (a + b + 2) >> 2, 0, 0)[k]


def synthesise(planes, channel, levels, reduce, undo):
    x = planes[channel, levels, 0]
    for level in range(levels, reduce, -1):
        low, (hl, lh, hh) = x, (planes[channel, level, o] for o in (1, 2, 3))
        x = np.zeros((len(low) + len(lh), low.shape[1] + hl.shape[1]), low.dtype)
        x[::2, ::2] = saturated(low + times(low, 16821)) if undo is undo_fixed else low
        x[::2, 1::2], x[1::2, ::2], x[1::2, 1::2] = hl, lh, hh
        for lines in (x.T, x):
            for k in (3, 2, 1, 0) if len(lines) > 1 else ():
                around = np.pad(lines, ((1, 1), (0, 0)), "reflect")
                lines[1 - k % 2 :: 2] = undo(k, lines, around[:-2], around[2:])[1 - k % 2 :: 2]
    return x


def dequantise(band, step, fixed):
    q, (across, down) = band.values, band.kind.get("fill", (0, 0))
    around = np.pad(q, 1)
    filled = band.flags.repeat(4, 0).repeat(32, 1)[: q.shape[0], : q.shape[1]] & (q == 0)
    h, v = (
        (a + b).clip(-3, 3) * filled
        for a, b in ((around[1:-1, :-2], around[1:-1, 2:]), (around[:-2, 1:-1], around[2:, 1:-1]))
    )
    if not fixed:
        return q.astype(f32) * step + (across * h + down * v).astype(f32) * (step / 64)
    s = (step + f32(0.5)).clip(1, 16000).astype(int)
    return q * s + ((across * s + 32) >> 6) * h + ((down * s + 32) >> 6) * v


def decode_wavelet(reader, shape, dtype, reduce):
    (flags,), channels = reader.take(1), shape[2]
    low, high = (0, 255) if dtype == np.uint8 else reader.unpack("2f")
    codes = reader.unpack(f"{channels}H") if flags & 2 else reader.unpack("H") * channels
    groups = [range(first, min(first + 4, channels)) for first in range(0, channels, 4)]
    axes = [
        np.reshape(reader.unpack(f"{n * n}b"), (n, n))
        if flags & 4 and n > 1
        else 127 * np.eye(n, dtype=int)
        for n in map(len, groups)
    ]
    fixed, splits, planes = flags & 8, [math.ceil(math.log2(side)) for side in shape[:2]], {}
    grades = decode_grades(reader.sized(), *shape[:2]) if flags & 16 else None
    model = "visual" if flags & 16 else "wavelet"
    for (c, level, o), band in decode_bands(reader, shape, 5, model, 1, flags & 1).items():
        down, across = (
            HIGH[level] if is_high else LOW[min(level, n)]
            for is_high, n in zip((o >> 1, o & 1), splits, strict=True)
        )
        step = f32(math.ldexp(2048 + codes[c] % 2048, (codes[c] >> 11) - 23))
        step *= f32((UNIT[level - (o > 0)] if fixed else 1) / (down * across))
        if flags & 16:
            row = c % 3 if flags & 4 and channels in (3, 4) else 0
            step *= f32(WEIGHT[row][level - 1 if o else 5] * (DIAGONAL[row] if o == 3 else 1))
        if flags & 16 and level < 5:
            y, x = np.indices(band.values.shape) >> 4 - level
            step = step * f32(GRADE)[grades[y, x]]
        planes[c, level, o] = dequantise(band, step, fixed)
    gain = 2.0 ** (7 - math.floor(math.log2(high - low))) * 1.230174105 ** sum(
        min(reduce, n) for n in splits
    )
    out = []
    for group, matrix in zip(groups, axes, strict=True):
        xs = [synthesise(planes, c, 5, reduce, undo_fixed if fixed else undo_float) for c in group]
        for row in matrix.tolist():
            total = 0
            for a, x in zip(row, xs, strict=True):
                total = (
                    saturated(total + times(x, 258 * a))
                    if fixed
                    else total + f32(a) * f32(1 / (127 * gain)) * x
                )
            out.append(
                (times(total, 2048) + 128 if fixed else total + f32((low + high) / 2)).clip(
                    low, high
                )
            )
    return (np.stack(out, 2) if dtype == f32 else np.rint(np.stack(out, 2))).astype(dtype)


def decode_lossless(reader, shape, dtype):
    (flags,), table = reader.take(1), None
    coded, channels = (np.dtype("u2"), 2 * shape[2]) if dtype == f32 else (dtype, shape[2])
    data = reader.sized() if flags & 8 else b""
    if data[:1] == b"\2":
        table = decode_table(data[1:], dtype)
        coded, channels = (
            np.dtype("u1" if len(table) <= 256 else "u2"),
            shape[2] * (1 + (len(table) > 65536)),
        )
    elif data:
        table = np.frombuffer(zlib.decompress(data[1:], -15), dtype)
        table, channels = (
            (table.reshape(-1, channels), 1) if data[0] else (table.cumsum(dtype=dtype), channels)
        )
        coded = np.dtype("u1" if len(table) <= 256 else "u2")
    alpha, beta = reader.unpack("2b") if flags & 4 else (0, 0)
    low, high = (0, 255) if coded == np.uint8 else np.frombuffer(reader.take(4), coded).tolist()
    levels = 0 if flags & 3 else 5
    bands = decode_bands(
        reader,
        (*shape[:2], channels),
        levels,
        "predicted" if flags & 3 else "reversible",
        flags & 3 or 1,
        high - low >= 512,
    )
    xs = [
        synthesise({key: band.values for key, band in bands.items()}, c, levels, 0, undo_reversible)
        for c in range(channels)
    ]
    for first in range(0, channels - 2, 4) if flags & 4 else ():
        y, u, w = xs[first : first + 3]
        v = w + ((beta * u + 8) >> 4)
        g = y - ((alpha * (u + v) + 8) >> 4)
        xs[first : first + 3] = u + g, g, v + g
    image = (np.stack(xs, 2) + ((low + high + 1) >> 1)).clip(low, high).astype(coded)
    if data[:1] == b"\2":
        return look_up(table, np.moveaxis(image.reshape(*shape, -1), 3, 0))
    return image.view(dtype) if table is None else table[image].reshape(shape)


def inflated(data):
    return zlib.decompress(data, -15)


def decode_planes(side, files, dtype):
    bits = 8 * dtype.itemsize
    keys = int.from_bytes(side[: dtype.itemsize], "little")
    for plane, shift in zip(files, side[dtype.itemsize :], strict=True):
        keys = (keys + (plane.astype(object) << shift)) % (1 << bits)
    return from_keys(keys, dtype)


def from_keys(keys, dtype):
    bits = 8 * dtype.itemsize
    top = 1 << bits - 1
    if dtype.kind == "f":
        keys = np.where(keys >= top, keys - top, (1 << bits) - 1 - keys)
    elif dtype.kind == "i":
        keys = keys ^ top
    return keys.astype(f"u{dtype.itemsize}").view(dtype)


def decode_table(data, dtype):
    reader, bits = Bytes(data), 8 * dtype.itemsize
    (kind,), count = reader.take(1), reader.varint()
    line = reader.unpack("2d") if kind else None
    planes = np.frombuffer(inflated(reader.rest), "u1").reshape(-1, count).astype(object)
    numbers = sum(plane << 8 * i for i, plane in enumerate(planes))
    if not line:
        return from_keys(numbers.cumsum() % (1 << bits), dtype)
    raw = (line[0] + np.arange(count) * line[1]).astype(dtype).view(f"u{bits // 8}").astype(object)
    keys = np.where(raw >> bits - 1, (1 << bits) - 1 - raw, raw + (1 << bits - 1))
    changes = np.where(numbers % 2, -(numbers + 1) // 2, numbers // 2)
    return from_keys((keys + changes) % (1 << bits), dtype)


def look_up(table, planes):
    shift = max((len(table) - 1).bit_length() - 16, 0)
    return table.take((planes[0].astype(int) << shift) + (planes[1] if shift else 0), mode="clip")


def undo_across(slices):
    x = slices.astype(np.float64)
    for own in (x[::gap] for gap in (8, 4, 2, 1) if len(x) > gap):
        own[::2] /= LOW[1]
        own[1::2] /= HIGH[1]
        for k, weight in ((3, 0.443506852), (2, 0.882911076), (1, -0.052980118), (0, -1.586134342)):
            around = np.pad(own, ((1, 1), (0, 0), (0, 0)), "reflect")
            own[1 - k % 2 :: 2] -= (weight * (around[:-2] + around[2:]))[1 - k % 2 :: 2]
    return (x + 1 - 1).astype(f32)


def decode_bounded(reader, shape, dtype):
    (flags,) = reader.take(1)
    low, high = np.frombuffer(reader.take(2 * dtype.itemsize), dtype).tolist()
    (step,), sides = reader.unpack("d"), list(shape)
    sides.insert(0, sides.pop(flags >> 2))
    slices = np.array([decode(reader.sized()) for _ in range(math.prod(sides[:-2]))])
    if flags & 1:
        tall = (math.prod(sides[:-1]), sides[-1], 1)
        indices = decode_bands(reader, tall, 0, "predicted", 0, False)[0, 0, 0].values
        steps = (undo_across(slices) if flags & 2 else slices) + indices.reshape(slices.shape) * 1.0
    else:
        steps = (slices.cumsum(0).astype("i2") if flags & 2 else slices) * 1.0
    if dtype.kind == "f":
        samples = (low + (high - low) / 2 + steps * step).clip(low, high)
    else:
        above = np.rint(((high - low) // 2 + steps * step).clip(0, high - low))
        samples = above.astype(int).astype(object) + low
    return np.moveaxis(samples.astype(dtype).reshape(sides), 0, flags >> 2)


def decode_part(reader, dtype):
    _, flags = reader.take(2)
    method, side = flags & 3, reader.sized()
    files = [decode(reader.sized()) for _ in range(reader.varint())]
    if method == 0:
        samples = files[0]
    elif method == 1:
        offset, scale, low, high = np.frombuffer(side, "<f8").reshape(-1, 4).T
        samples = np.clip(files[0].astype(np.float64) * scale + offset, low, high)
        samples = (samples if dtype.kind == "f" else np.rint(samples)).astype(dtype)
    elif method == 2:
        samples = decode_planes(side, files, dtype)
    else:
        samples = look_up(decode_table(side, dtype), files)
    mask, exceptions = (reader.sized(), reader.sized()) if flags & 4 else (None, None)
    if flags & 8:
        reserved, substitute = np.frombuffer(reader.take(2 * dtype.itemsize), dtype)
        samples[samples == reserved] = substitute
    if mask:
        where = np.broadcast_to(decode(mask) != 0, samples.shape)
        samples[where] = np.frombuffer(inflated(exceptions), dtype)
    return samples


def decode_composite(reader, shape, dtype, count):
    (channel_first,), frames = reader.take(1), []
    for _ in range(count):
        parts = []
        while sum(part.shape[2] for part in parts) < shape[0 if channel_first else 2]:
            parts.append(decode_part(reader, dtype))
        frames.append(np.concatenate(parts, 2))
    assert not reader.rest
    return np.moveaxis(frames, 3, 1) if channel_first else np.array(frames)


def parse(data):
    """The codec, shape, type, chunks and payload."""
    assert crc32c(data[:-4]) == int.from_bytes(data[-4:], "little")
    reader = Bytes(data)
    assert reader.take(5) in (b"\x89GPC\x01", b"\x89GPC\x02")
    codec, flags = reader.take(2)
    shape = reader.varint(), reader.varint(), reader.varint()
    count = reader.varint() if flags & 16 else 0
    chunks = {reader.take(1)[0]: reader.sized() for _ in range(count)}
    return codec, shape, np.dtype(TYPES[flags & 15]), chunks, Bytes(reader.sized())


def decode(data, reduce=0):
    codec, (height, width, channels), dtype, chunks, payload = parse(data)
    arguments = payload, (height, width, channels or 1), dtype
    if codec == 7:
        payload.take(1), payload.sized()
        return decode(payload.rest)
    if codec == 6:
        image = decode_composite(*arguments, Bytes(chunks.get(6, b"\1")).varint())
        image = image if 6 in chunks else image[0]
    elif codec == 8:
        frames = [Bytes(chunks[6]).varint()] if 6 in chunks else []
        image = decode_bounded(payload, (*frames, *arguments[1]), dtype)
    else:
        image = decode_lossless(*arguments) if codec else decode_wavelet(*arguments, reduce)
    if 3 in chunks:
        return np.dstack([image, decode(chunks[3])])
    image = image if channels else image[..., 0]
    if 4 in chunks:
        colours = np.frombuffer(chunks[4][2:], f"u{chunks[4][0]}").reshape(-1, chunks[4][1])
        return colours.take(image, 0, mode="clip")
    return image


def unsplice(data):
    """The source of a spliced file."""
    _, _, _, chunks, payload = parse(data)
    (flags,), gaps = payload.take(1), Bytes(inflated(payload.sized()))
    frames, source = decode(payload.rest), b""
    for frame in frames if 6 in chunks else [frames]:
        frame = np.moveaxis(frame, -1, 0) if flags & 2 else frame
        source += gaps.sized() + (frame.byteswap() if flags & 1 else frame).tobytes()
    return source + gaps.sized()
