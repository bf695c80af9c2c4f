"""Low-rank coding: each channel as quantised, entropy-coded singular vectors.

A term's two vectors are both multiplied by its singular value. An error in either then costs the
same in the picture, so one step serves them all.
"""

import struct
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.backends.cpu import encode_bands
from gpucodec.backends.protocol import Array, Layout, Worker
from gpucodec.codecs import container
from gpucodec.codecs.base import (
    Codec,
    Encoded,
    Pending,
    Source,
    achieved_psnr,
    decode_bands,
    sample_ranges,
)
from gpucodec.codecs.pipeline import last_passing
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.entropy import band_layout
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Reader, varint
from gpucodec.transforms.lowrank import svd
from gpucodec.transforms.matrices import dct_matrix

_MIXED = 1
_FIRST_RANK = 32  # Tried first for a PSNR target, and doubled as needed.
_QUANTISATION_SHARE = 0.08  # Of a PSNR target's error.


class Factors(NamedTuple):
    """An image as a file holds it."""

    levels: SampleRange
    shape: tuple[int, int, int]
    mixed: bool  # Whether the three channels went through a DCT first.
    ranks: Sequence[int]
    step: float
    values: NDArray[np.float32]  # One for each term, channel after channel.
    rows: Array  # int32 (terms, height + width)

    def picture(self) -> Array:
        xp, height = namespace(self.rows), self.shape[0]
        rows = self.rows.astype(np.float64) * self.step
        left, right = rows[:, :height].T, rows[:, height:] / like(self.values[:, None], rows)
        ends = np.cumsum(self.ranks).tolist()
        planes = [
            left[:, end - k : end] @ right[end - k : end]
            if k
            else xp.zeros(self.shape[:2], np.float64)
            for k, end in zip(self.ranks, ends, strict=True)
        ]
        image = xp.stack(planes, axis=-1)
        return self.levels.to_samples(
            (image.reshape(-1, 3) @ like(dct_matrix(3), image)).reshape(self.shape)
            if self.mixed
            else image
        )

    def pack(self, header: container.Header) -> bytes:
        rows = to_host(self.rows)
        steps = np.diff(rows, axis=1, prepend=np.int32(0))
        smooth = abs(steps).sum(1) < abs(rows).sum(
            1
        )  # The leading vectors are, and code better as differences.
        fields = [
            bytes([_MIXED * self.mixed]),
            self.levels.pack(),
            struct.pack("<f", self.step),
            *map(varint, self.ranks),
        ]
        fields += [self.values.tobytes(), np.packbits(smooth).tobytes()]
        if len(rows):
            bands = (layout := _layout(rows.shape)).allocate()
            bands.write(0, np.where(smooth[:, None], steps, rows))
            fields += encode_bands(bands, layout, 1)
        return container.pack("svd", header, fields)


def _layout(shape: tuple[int, ...]) -> Layout:
    return band_layout.wavelet_layout("predicted", (shape[0], shape[1], 1), 0, 0, 1 << 20, True)


class Decomposition(NamedTuple):
    """One image's leading terms."""

    levels: SampleRange
    mixed: bool
    vectors: Array  # (channels, rank, height + width), times their values.
    values: NDArray[np.float64]  # (channels, rank)
    energy: float
    shape: tuple[int, int, int]

    def lost(self, ranks: Sequence[int]) -> float:
        return max(
            0.0,
            self.energy
            - sum(
                float((values[:k] ** 2).sum()) for values, k in zip(self.values, ranks, strict=True)
            ),
        )

    def quantise(self, ranks: Sequence[int], error: float) -> Factors:
        """With the step that adds about this much squared error."""
        xp, length = namespace(self.vectors), self.vectors.shape[2]
        step = float(
            np.float32(
                max(
                    (12 * error / (length * max(sum(ranks), 1))) ** 0.5,
                    self.values.max() * 2.0**-24,
                    1e-6,
                )
            )
        )
        ranks = [
            int((values[:k] > step).sum()) for values, k in zip(self.values, ranks, strict=True)
        ]
        rows = xp.concatenate([self.vectors[c, :k] for c, k in enumerate(ranks)])
        values = np.concatenate(
            [values[:k] for values, k in zip(self.values, ranks, strict=True)]
        ).astype(np.float32)
        return Factors(
            self.levels,
            self.shape,
            self.mixed,
            ranks,
            step,
            values,
            xp.rint(rows / step).astype(np.int32),
        )

    def at_rank(self, rank: int) -> Factors:
        """Quantisation adds 1% to the truncation's error, or what rounding then removes."""
        ranks = [min(rank, self.values.shape[1])] * self.shape[2]
        level = (
            255 / max(self.levels.high - self.levels.low, 255)
            if self.levels.dtype.kind != "f"
            else 1e-3
        )
        return self.quantise(
            ranks, 0.01 * self.lost(ranks) + 0.004 * level**2 * np.prod(self.shape, dtype=float)
        )


def decompose(
    images: Sequence[Array], levels: Sequence[SampleRange], rank: int, mixed: bool
) -> list[Decomposition]:
    """All the channels of all these images, which have one shape, in one batch."""
    xp = namespace(images[0])
    x = xp.stack([own.to_floats(image) for image, own in zip(images, levels, strict=True)])
    if mixed:
        x = (x.reshape(-1, 3) @ like(dct_matrix(3).T, x)).reshape(x.shape)
    planes = xp.ascontiguousarray(x.transpose(0, 3, 1, 2))
    u, s, vt = svd(planes, rank)
    vectors = xp.concatenate([u.swapaxes(-1, -2), vt], axis=-1) * s[..., None]
    values, energies = (
        to_host(s).astype(np.float64),
        to_host((planes.astype(np.float64) ** 2).sum(axis=(1, 2, 3))),
    )
    return [
        Decomposition(own, mixed, vectors[i], values[i], float(energies[i]), images[i].shape)
        for i, own in enumerate(levels)
    ]


@dataclass(frozen=True)
class Svd(Codec):
    """Truncated singular value decomposition. Give one of `rank`, `psnr` and `ratio`.

    Parameters
    ----------
    rank : int, optional
        The terms kept for each channel. The default is 32.
    psnr : float, optional
        The least PSNR of the decoded image, in dB. Colours are decorrelated, and each channel gets
        the rank that it needs.
    ratio : float, optional
        The least ratio of raw bytes to the file's.
    """

    rank: int | None = None
    _: KW_ONLY
    psnr: float | None = None
    ratio: float | None = None

    def __post_init__(self) -> None:
        given = validate.at_most_one("Svd", rank=self.rank, psnr=self.psnr, ratio=self.ratio)
        if given in ("psnr", "ratio"):
            self._set(**{given: validate.positive(given, getattr(self, given))})
        else:
            self._set(rank=validate.integer("rank", self.rank, 1) if given else 32)

    def _factors(self, worker: Worker, sources: Sequence[Source]) -> list[tuple[Array, Factors]]:
        images = worker.load([source.pixels for source in sources])
        levels = [
            SampleRange(image.dtype, *limits)
            for image, limits in zip(images, sample_ranges(worker, images, sources), strict=True)
        ]
        results: dict[int, Factors] = {}
        for shape in dict.fromkeys(image.shape for image in images):
            rank = self.rank or _FIRST_RANK
            while waiting := [
                i for i, image in enumerate(images) if image.shape == shape and i not in results
            ]:
                batch = decompose(
                    [images[i] for i in waiting],
                    [levels[i] for i in waiting],
                    rank,
                    bool(self.psnr) and shape[2] == 3,
                )
                for i, terms in zip(waiting, batch, strict=True):
                    with validate.naming(sources[i].label):
                        if factors := self._choose(
                            terms, images[i], sources[i].header, rank >= min(shape[:2])
                        ):
                            results[i] = factors
                rank *= 2
        return [(image, results[i]) for i, image in enumerate(images)]

    def _choose(
        self, terms: Decomposition, image: Array, header: container.Header, complete: bool
    ) -> Factors | None:
        """None if more terms are needed."""
        if self.psnr:
            return _meet_psnr(
                terms,
                self.psnr,
                complete,
                lambda f: achieved_psnr(image, f.picture(), terms.levels[1:]),
            )
        if not self.ratio:
            return terms.at_rank(self.rank or 0)
        ranks = range(1, terms.values.shape[1] + 1)
        rank = last_passing(
            ranks, lambda k: image.nbytes / len(terms.at_rank(k).pack(header)), "ratio", self.ratio
        )
        return terms.at_rank(rank) if complete or rank < ranks[-1] else None

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        return [
            Encoded(
                factors.pack(source.header),
                achieved_psnr(image, factors.picture(), factors.levels[1:]) if measure else None,
            )
            for source, (image, factors) in zip(
                sources, self._factors(worker, sources), strict=True
            )
        ]


def _meet_psnr(
    terms: Decomposition, psnr: float, complete: bool, measure: Callable[[Factors], float]
) -> Factors | None:
    """Terms are taken largest first, whatever their channel."""
    channels, rank = terms.values.shape
    allowed = 255**2 * 10 ** (-psnr / 10) * np.prod(terms.shape, dtype=float)
    owners = np.argsort(-terms.values.ravel(), kind="stable") // rank
    if not complete and terms.lost([rank] * channels) > allowed:
        return None

    def factors(setting: tuple[int, float]) -> Factors:
        return terms.quantise(
            np.bincount(owners[: setting[0]], minlength=channels).tolist(), allowed * setting[1]
        )

    # A channel that has used all its terms may have larger ones than the next channel's.
    most = (
        len(owners)
        if complete
        else min(int(np.flatnonzero(owners == c)[-1]) + 1 for c in range(channels))
    )
    settings = [(count, _QUANTISATION_SHARE) for count in range(most, -1, -1)]
    if measure(factors(settings[0])) < psnr:
        if not complete:
            return None
        settings = [(most, _QUANTISATION_SHARE / 2**n) for n in range(16, 0, -1)]
    return factors(last_passing(settings, lambda setting: measure(factors(setting)), "psnr", psnr))


def prepare(file: container.File, reduce: int, threads: int) -> Pending:
    """Do the host's part of decoding."""
    reader = Reader(file.payload)
    height, width, channels = shape = file.header.shape3
    flags = reader.byte()
    if flags > _MIXED:
        raise UnsupportedError(f"svd flags {flags & ~_MIXED:#04x} are unknown")
    levels, (step,) = SampleRange.read(reader, file.header.dtype), reader.unpack("<f")
    ranks = [reader.varint() for _ in range(channels)]
    terms = sum(ranks)
    values = np.frombuffer(reader.take(4 * terms), np.float32)
    if (
        max(ranks) > min(height, width)
        or (flags and channels != 3)
        or not (0 < step < 1e30 and ((values > step) & (values < 1e30)).all())
    ):
        raise CorruptError("the ranks, step or singular values are illegal")
    smooth = np.unpackbits(
        np.frombuffer(reader.take(-(-terms // 8)), np.uint8), count=terms
    ).astype(bool)
    rows = np.zeros((terms, height + width), np.int32)
    if terms:
        decode_bands(reader, _layout(rows.shape), 0, 1).read(0, rows)
        rows[smooth] = rows[smooth].cumsum(1, np.int32)
    return Pending(
        lambda worker: Factors(
            levels, shape, bool(flags), ranks, step, values, *worker.load([rows])
        ).picture()
    )
