"""Fast image compression for large data sets, with the same bytes on the GPU and the CPU."""

import importlib
from typing import TYPE_CHECKING, Any

from gpucodec import moved
from gpucodec.errors import (
    CodecError,
    CorruptError,
    DeviceError,
    OptionError,
    TruncatedError,
    UnsupportedError,
)
from gpucodec.plugins import pillow

if TYPE_CHECKING:
    from gpucodec import entropy, metrics, quantize, stages, study, transforms
    from gpucodec.api import decode, decode_batch, encode, encode_batch, repack, unpack
    from gpucodec.api.methods import METHODS, method, reconstruct, sparsify
    from gpucodec.api.reading import imread
    from gpucodec.codecs.base import Codec
    from gpucodec.codecs.blob import Info, info
    from gpucodec.codecs.bounded import Bounded
    from gpucodec.codecs.jpeg.codec import Jpeg, LosslessJpeg
    from gpucodec.codecs.lossless import Lossless
    from gpucodec.codecs.pipeline import Pipeline
    from gpucodec.codecs.svd import Svd
    from gpucodec.codecs.wavelet import Wavelet
    from gpucodec.dataset.decompress import decompress
    from gpucodec.dataset.run import compress
    from gpucodec.dataset.summary import Summary
    from gpucodec.dataset.verify import verify
    from gpucodec.plugins.webdataset import webdataset_decoder
    from gpucodec.plugins.zarr import ZarrCodec
    from gpucodec.training.coefficients import Coefficients, coefficients
    from gpucodec.training.dataset import Dataset
    from gpucodec.training.loader import Loader

__version__ = "0.1.0"
__all__ = [
    "METHODS",
    "Bounded",
    "Codec",
    "CodecError",
    "Coefficients",
    "CorruptError",
    "Dataset",
    "DeviceError",
    "Info",
    "Jpeg",
    "Loader",
    "Lossless",
    "LosslessJpeg",
    "OptionError",
    "Pipeline",
    "Summary",
    "Svd",
    "TruncatedError",
    "UnsupportedError",
    "Wavelet",
    "ZarrCodec",
    "coefficients",
    "compress",
    "decode",
    "decode_batch",
    "decompress",
    "encode",
    "encode_batch",
    "entropy",
    "imread",
    "info",
    "method",
    "metrics",
    "quantize",
    "reconstruct",
    "repack",
    "sparsify",
    "stages",
    "study",
    "transforms",
    "unpack",
    "verify",
    "webdataset_decoder",
]

# Names are imported on first use, so that `import gpucodec` stays quick.
_HOMES = {
    "api": "decode decode_batch encode encode_batch repack unpack",
    "codecs.blob": "Info info",
    "codecs.base": "Codec",
    "codecs.bounded": "Bounded",
    "plugins.zarr": "ZarrCodec",
    "codecs.jpeg.codec": "Jpeg LosslessJpeg",
    "codecs.lossless": "Lossless",
    "codecs.pipeline": "Pipeline",
    "codecs.svd": "Svd",
    "codecs.wavelet": "Wavelet",
    "dataset.run": "compress",
    "training.dataset": "Dataset",
    "training.loader": "Loader",
    "plugins.webdataset": "webdataset_decoder",
    "dataset.decompress": "decompress",
    "dataset.summary": "Summary",
    "dataset.verify": "verify",
    "training.coefficients": "Coefficients coefficients",
    "api.reading": "imread",
    "api.methods": "METHODS method reconstruct sparsify",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names.split()), None)
    module = importlib.import_module(f"{__name__}.{home or name}")
    globals()[name] = getattr(module, name) if home else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


pillow.register()
moved.register()
