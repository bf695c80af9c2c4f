"""A small fixed job that a GPU must do exactly as the CPU does before it is trusted."""

from collections.abc import Sequence

import numpy as np

from gpucodec.backends.arrays import to_host
from gpucodec.backends.protocol import Array, Backend, Worker
from gpucodec.codecs import container, decoding
from gpucodec.codecs.base import Source
from gpucodec.codecs.jpeg import decoder
from gpucodec.codecs.jpeg.codec import Jpeg
from gpucodec.codecs.jpeg.markers import JpegFile
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.lossless import decoder as lossless
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.codecs.wavelet import decoder as wavelet


def run(backend: Backend) -> list[list[bytes]]:
    """The files and the decoded pixels, through every arithmetic."""
    y, x, c = np.indices((37, 70, 3))
    picture = (3 * x + 2 * y + 40 * c + x * y * (c + 3) % 47).astype(np.uint8)

    def job(worker: Worker, images: Sequence[Array]) -> list[list[bytes]]:
        (image,) = images
        sources = [Source(image, container.Header(image.shape, image.dtype, {}))]
        files = [
            codec._encode(worker, sources, False)[0].data
            for codec in (Wavelet(psnr=30), Lossless())
        ]
        pending = [
            kind.prepare(container.parse(file), 0, 1)
            for kind, file in zip((wavelet, lossless), files, strict=True)
        ]
        if image.dtype == np.uint8:
            files.append(Jpeg()._encode(worker, sources, False)[0].data)
            pending.append(decoder.prepare(JpegFile(files[-1])))
        return [files + [to_host(image).tobytes() for image in decoding.finish(worker, pending, 0)]]

    return [
        backend.run(job, [image], [image.size], 1)[0]
        for image in (picture, picture / np.float32(7))
    ]
