"""The named methods, and their results without entropy coding."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from gpucodec import api, validate
from gpucodec import stages as s
from gpucodec.api.encoding import UNSTATED, sources_of, warn_if_channel_first
from gpucodec.backends.arrays import channels_first, namespace
from gpucodec.backends.protocol import Worker
from gpucodec.backends.threads import thread_count
from gpucodec.codecs.base import Codec, Source
from gpucodec.codecs.jpeg.codec import Jpeg, LosslessJpeg
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.pipeline import Pipeline
from gpucodec.codecs.pipeline.recipe import Trace
from gpucodec.codecs.stacks import Stack
from gpucodec.codecs.svd import Svd
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.errors import OptionError
from gpucodec.stages.base import INTEGERS
from gpucodec.typing import Array, ArrayLike

_YCC = s.Colour("ycbcr")

# Each takes its swept parameter first.
_PRESETS: dict[str, Callable[..., list[s.Stage]]] = {
    "dct-quant": lambda quality=None, loss=None, subsampling="4:4:4": [
        _YCC,
        *[s.Subsample(subsampling)] * (subsampling != "4:4:4"),
        s.Dct(8),
        s.TableQuantize(quality, loss),
    ],
    "dct-threshold": lambda keep=0.1, block=16: [
        _YCC,
        s.Dct(block),
        s.Threshold(keep, "tile" if block else "image"),
    ],
    "dct-threshold-full": lambda keep=0.1: [_YCC, s.Dct(None), s.Threshold(keep)],
    "dct-zonal": lambda n=15, kind="zigzag", bits=None: [
        _YCC,
        s.Dct(8),
        s.Zonal(n, kind) if bits is None else s.BitAllocation(bits),
    ],
    "dwt-quant": lambda quality=60, decay=0.85: [_YCC, s.Dwt(), s.SubbandQuantize(quality, decay)],
    "dwt-threshold": lambda keep=0.1, wavelet="cdf97": [_YCC, s.Dwt(wavelet), s.Threshold(keep)],
    "dwt-svd": lambda rank=32: [s.Dwt(), s.LowRank(rank)],
    "klt": lambda components=16, block=8: [_YCC, s.Klt(components, block)],
    "wht": lambda keep=0.1, block=16: [
        _YCC,
        s.Wht(block),
        s.Threshold(keep, "tile" if block else "image"),
    ],
    "dft": lambda keep=0.1, block=16: [
        _YCC,
        s.Dft(block),
        s.Threshold(keep, "tile" if block else "image"),
    ],
    "haar": lambda keep=0.1: [_YCC, s.Dwt("haar"), s.Threshold(keep)],
    "vq": lambda size=256, block=4: [_YCC, s.VectorQuantize(size, block)],
    "dpcm": lambda step=8, predictor="median", space="ycbcr": [
        s.Colour(space),
        s.Dpcm(step, predictor),
    ],
    "delta": lambda step=6: [s.Delta(step)],
    "requantize": lambda levels=32, space="rgb", diffuse=False: [
        s.Colour(space),
        s.Requantize(levels, diffuse),
    ],
    "downsample": lambda factor=2: [s.Colour("reversible"), s.Downsample(factor), s.Dpcm(1)],
    "hierarchical": lambda quality=75, levels=2: [_YCC, s.Hierarchical(quality, levels)],
}
_CODECS: dict[str, Callable[..., Codec]] = {
    "wavelet": Wavelet,
    "jpeg": Jpeg,
    "lossless": Lossless,
    "lossless-jpeg": LosslessJpeg,
    "svd": Svd,
}
METHODS: tuple[str, ...] = (*_CODECS, *_PRESETS)


def method(name: str, *values: object, **options: object) -> Codec:
    """The codec for one of METHODS. Its swept parameter comes first; or give `psnr=` or `ratio=`.

    Parameters
    ----------
    name : str
        One of METHODS.
    *values, **options
        The method's own parameters, which docs/methods.md lists.

    Returns
    -------
    Codec
        A `Pipeline`, or one of the tuned codecs.

    Examples
    --------
    >>> import gpucodec
    >>> gpucodec.method("dwt-threshold", keep=0.05).stages[2]
    Threshold(keep=0.05, scope='image')
    """
    make: Callable[..., Any] = (
        _CODECS.get(validate.choice("method", name, METHODS)) or _PRESETS[name]
    )
    targets: dict[str, Any] = {
        key: options.pop(key) for key in ("psnr", "ratio") if key in options and name in _PRESETS
    }
    signature = inspect.signature(make)
    try:
        given = signature.bind(*values, **options).arguments
    except TypeError as error:
        offered = [*signature.parameters, *("psnr", "ratio") * (name in _PRESETS)]
        raise OptionError(f"{name} takes {', '.join(offered) or 'no options'}: {error}") from None
    if name in _CODECS:
        return _CODECS[name](*values, **options)
    swept = next(iter(signature.parameters))
    validate.at_most_one(name, **{swept: given.get(swept)}, **targets)
    return Pipeline(*make(*values, **options), **targets)


class Sparse(NamedTuple):
    """One image's coefficients, and where they are not zero.

    Each is (C, H, W), or a list of planes if the channels differ in size. They are of pixels
    scaled to the range of 8 bits and less 128.
    """

    coefficients: Any
    mask: Any


def _run(
    images: Iterable[Any],
    layout: str,
    device: str,
    threads: int | None,
    work: Callable[[Worker, Sequence[Source]], list[Any]],
) -> list[Any]:
    batch = api.split_batch(images)
    warn_if_channel_first(batch, layout, 4)
    sources = sources_of(batch, range(len(batch)), layout, plain=True)
    samples = [source.pixels.size for source in sources]
    backend = api.select(device, sum(samples), [source.pixels for source in sources])
    return backend.run(work, sources, samples, thread_count(threads))


def _coefficients(stack: Stack, trace: Trace) -> list[Array]:
    """For each channel, (N, H, W)."""
    end = next(i for i, stage in enumerate(trace.stages) if stage.gives == INTEGERS)
    planes = (
        trace.selected
        if end and isinstance(trace.stages[end - 1], s.Threshold | s.Zonal)
        else trace.back(end)
    )
    return [plane.reshape(len(stack.places), *plane.shape[-2:]) for plane in planes]


def sparsify(
    images: Iterable[ArrayLike],
    codec: Codec,
    device: str = "auto",
    threads: int | None = None,
    *,
    layout: str = UNSTATED,
) -> list[Sparse]:
    """The coefficients that a Pipeline keeps of each image, and their mask, with no entropy coding.

    They are exact after Threshold or Zonal, and otherwise as the quantiser leaves them.

    Parameters
    ----------
    images : sequence of array_like, or array_like
        Each as for `encode`, in any shapes; or one (N, H, W) or (N, H, W, C) array.
    codec : Pipeline
        Its stages up to the quantiser are run.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" uses a working GPU where it pays. Arrays are CuPy's for "cuda", and otherwise
        NumPy's.
    threads : int, optional
        The default is every core that the process may use.
    layout : {"HWC", "CHW"}
        Whether an image's channels are its last axis or its first.

    Returns
    -------
    list of (coefficients, mask)
        For each image, two (C, H, W) arrays, or lists of planes if the channels differ in size.
    """
    if not isinstance(codec, Pipeline):
        raise OptionError(f"sparsify takes a Pipeline, not {codec!r}")

    def work(worker: Worker, sources: Sequence[Source]) -> list[Any]:
        results: dict[int, Sparse] = {}
        for stack, trace in codec._traces(worker, sources):
            planes, count = _coefficients(stack, trace), len(stack.places)
            if is_one := len({plane.shape for plane in planes}) == 1:
                planes = [namespace(planes[0]).stack(planes, axis=1)]
            made = worker.deliver([*planes, *(plane != 0 for plane in planes)])
            rows: Sequence[int | None] = trace.rows() or [None] * count
            for i, place in enumerate(stack.places):
                own = [whole[i, ..., : rows[i], :] for whole in made]
                results[place] = (
                    Sparse(*own) if is_one else Sparse(own[: len(planes)], own[len(planes) :])
                )
        return [results[i] for i in range(len(sources))]

    return _run(images, layout, device, threads, work)


def reconstruct(
    images: Iterable[ArrayLike],
    codec: Codec,
    device: str = "auto",
    threads: int | None = None,
    *,
    layout: str = UNSTATED,
) -> list[Array]:
    """What each image would decode to under a Pipeline or Svd, with no entropy coding.

    Parameters
    ----------
    images : sequence of array_like, or array_like
        Each as for `encode`, in any shapes; or one (N, H, W) or (N, H, W, C) array.
    codec : Pipeline or Svd
        With its target, if it has one.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" uses a working GPU where it pays. Arrays are CuPy's for "cuda", and otherwise
        NumPy's.
    threads : int, optional
        The default is every core that the process may use.
    layout : {"HWC", "CHW"}
        Whether an image's channels are its last axis or its first.

    Returns
    -------
    list of arrays
        In each image's shape and type.
    """
    if not isinstance(codec, Pipeline | Svd):
        raise OptionError(f"reconstruct takes a Pipeline or Svd, not {codec!r}")

    def work(worker: Worker, sources: Sequence[Source]) -> list[Any]:
        results: dict[int, Array] = {}
        make = codec._traces if isinstance(codec, Pipeline) else codec._factors
        for stack, made in make(worker, sources):
            pictures = made.picture().reshape(stack.pixels.shape)
            (whole,) = worker.deliver(
                [channels_first(pictures, True) if layout == "CHW" else pictures]
            )
            plane = (0,) if layout == "CHW" else (..., 0)
            for i, (place, source) in enumerate(zip(stack.places, stack.sources, strict=True)):
                results[place] = whole[i] if len(source.header.shape) == 3 else whole[i, *plane]
        return [results[i] for i in range(len(sources))]

    return _run(images, layout, device, threads, work)
