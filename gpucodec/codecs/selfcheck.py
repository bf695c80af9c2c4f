"""A small fixed round trip that a GPU must make exactly as the CPU does before it is trusted."""

from collections.abc import Sequence

import numpy as np

from gpucodec.backends.arrays import to_host
from gpucodec.backends.protocol import Backend, Worker
from gpucodec.codecs import container, plans
from gpucodec.codecs.base import Source
from gpucodec.codecs.blob import open_blob
from gpucodec.codecs.jpeg.codec import Jpeg
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.plans import Request
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.typing import Array


def run(backend: Backend) -> list[list[bytes]]:
    """The files and the decoded pixels, through every arithmetic."""
    y, x, c = np.indices((37, 70, 3))
    picture = (3 * x + 2 * y + 40 * c + x * y * (c + 3) % 47).astype(np.uint8)

    def round_trip(worker: Worker, images: Sequence[Array]) -> list[list[bytes]]:
        (image,) = images
        sources = [Source(image, container.Header(image.shape, image.dtype, {}))]
        codecs = [Wavelet(psnr=30), Lossless(), *[Jpeg()] * (image.dtype == np.uint8)]
        files = [codec._encode(worker, sources, False)[0].data for codec in codecs]
        decoded = plans.run(worker, [open_blob(file, None).plan(Request()) for file in files], 0)
        return [files + [to_host(image).tobytes() for image in decoded]]

    return [
        backend.run(round_trip, [image], [image.size], 1)[0]
        for image in (picture, picture / (7 + (x + y * y) / 999).astype(np.float32))
    ]
