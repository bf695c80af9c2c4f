"""The host's part of decoding a wavelet file."""

from gpucodec.backends.protocol import Synthesis
from gpucodec.backends.subbands import LEVELS
from gpucodec.codecs import container
from gpucodec.codecs.plans import Plan, Request
from gpucodec.codecs.segments import decode_bands
from gpucodec.codecs.wavelet.format import Parameters
from gpucodec.fields import Reader


def plan(file: container.File, request: Request) -> Plan:
    """Do the host's part of decoding."""
    reader = Reader(file.payload)
    parameters = Parameters.read(reader, file.header)
    reduce = min(request.reduce, LEVELS)
    layout = parameters.layout()
    bands = decode_bands(reader, layout, reduce, request.threads)
    height, width, channels = parameters.shape
    shape = (-(-height >> reduce), -(-width >> reduce), channels)
    synthesis = Synthesis(
        bands, parameters.inverse(reduce), (height, width), reduce, shape, parameters.dtype
    )
    return Plan(synthesis, reduce)
