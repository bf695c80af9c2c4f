"""The host's part of decoding a wavelet file."""

from gpucodec.backends.protocol import Synthesis
from gpucodec.backends.subbands import LEVELS
from gpucodec.codecs import container
from gpucodec.codecs.base import Pending, decode_bands
from gpucodec.codecs.wavelet.format import Parameters
from gpucodec.fields import Reader


def prepare(file: container.File, reduce: int, threads: int) -> Pending:
    """Do the host's part of decoding."""
    reader = Reader(file.payload)
    parameters = Parameters.read(reader, file.header)
    reduce = min(reduce, LEVELS)
    layout = parameters.layout()
    bands = decode_bands(reader, layout, reduce, threads)
    height, width, channels = parameters.shape
    shape = (-(-height >> reduce), -(-width >> reduce), channels)
    job = Synthesis(
        bands, layout, parameters.inverse(reduce), (height, width), reduce, shape, parameters.dtype
    )
    return Pending(job, reduce)
