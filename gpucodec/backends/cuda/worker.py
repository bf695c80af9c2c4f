"""The stages of the codecs on one stream of a GPU."""

from collections.abc import Sequence
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import on_gpu, to_host
from gpucodec.backends.cuda import records, wavelet
from gpucodec.backends.cuda.analysis import CudaAnalysis
from gpucodec.backends.cuda.stream import Stream, address
from gpucodec.backends.protocol import GROUP, Blocks, DeviceArray, Layout, Synthesis, Transform
from gpucodec.backends.subbands import band_sizes

_RANGE_SAMPLES = 16384  # For a thread block; see statistics.cu.


class CudaWorker:
    """See protocol.Worker. Results go to the host, unless there is a `caller` stream for them."""

    def __init__(self, stream: Stream, device: int, threads: int, caller: Any) -> None:
        self._stream, self._device, self._caller = stream, device, caller
        self.threads = threads

    def load(self, images: Sequence[DeviceArray]) -> list[DeviceArray]:
        here = [on_gpu(image) and image.device.id == self._device for image in images]
        away = [to_host(image) for image, local in zip(images, here, strict=True) if not local]
        uploaded = iter(self._stream.upload(*away, threads=self.threads) if away else ())
        return [
            cupy.ascontiguousarray(image) if local else next(uploaded)
            for image, local in zip(images, here, strict=True)
        ]

    def ranges(self, images: Sequence[DeviceArray]) -> list[tuple[float, float]]:
        (pictures,) = self._stream.upload(
            np.array([records.picture(image) for image in images], records.PICTURE)
        )
        parts = [-(-image.size // _RANGE_SAMPLES) for image in images]
        (keys,) = self._stream.fetch(
            self._stream.run_and_reduce("statistics.ranges", parts, 2, pictures, maximum=True)
        )
        signed = keys * (-1, 1)
        bits = (abs(signed) | (signed < 0).astype(np.int64) << 31).astype(np.uint32)
        return [(low, high) for low, high in bits.view(np.float32).tolist()]

    def difference_products(
        self, images: Sequence[DeviceArray], scalings: Sequence[tuple[float, float, int]]
    ) -> list[NDArray[np.int64]]:
        groups = [
            (records.picture(image), first, interval, centre, scale)
            for image, (centre, scale, interval) in zip(images, scalings, strict=True)
            for first in range(0, image.shape[2], GROUP)
        ]
        (samplings,) = self._stream.upload(np.array(groups, records.SAMPLING))
        parts = [-(-picture[1] // interval) for picture, _, interval, _, _ in groups]
        (sums,) = self._stream.fetch(
            self._stream.run_and_reduce(
                "statistics.difference_products", parts, GROUP * GROUP, samplings
            )
        )
        ends = np.cumsum([-(-image.shape[2] // GROUP) for image in images])
        return np.split(sums.reshape(-1, GROUP, GROUP), ends[:-1])

    def probe(
        self,
        images: Sequence[DeviceArray],
        transforms: Sequence[Transform],
        factors: NDArray[np.float32],
    ) -> list[list[int]]:
        shapes = [image.shape for image in images]
        sizes = [band_sizes(shape, t.levels) for shape, t in zip(shapes, transforms, strict=True)]
        return wavelet.Batch(self._stream, images, sizes, shapes, transforms).probe(factors)

    def analyse(
        self,
        images: Sequence[DeviceArray],
        transforms: Sequence[Transform],
        layouts: Sequence[Layout],
    ) -> CudaAnalysis:
        return CudaAnalysis(self._stream, images, transforms, layouts, self.threads)

    def synthesise(self, syntheses: Sequence[Synthesis]) -> list[DeviceArray]:
        return wavelet.synthesise(self._stream, syntheses, self.threads)

    def jpeg_forward(self, images: Sequence[DeviceArray], plans: Sequence[Blocks]) -> list[Blocks]:
        arrays = self._stream.empties(
            [((plan.frame.coefficient_count,), np.dtype(np.int16)) for plan in plans]
        )
        results = [
            plan._replace(coefficients=array) for plan, array in zip(plans, arrays, strict=True)
        ]
        self._run_jpeg("jpeg_forward", 16, images, results)
        return results

    def jpeg_inverse(self, blocks: Sequence[Blocks]) -> list[DeviceArray]:
        arrays = self.load([own.coefficients for own in blocks])
        images = self._stream.empties([(own.frame.shape, np.dtype(np.uint8)) for own in blocks])
        self._run_jpeg(
            "jpeg_inverse",
            32,
            images,
            [own._replace(coefficients=a) for own, a in zip(blocks, arrays, strict=True)],
        )
        return images

    def _run_jpeg(
        self, name: str, tile_height: int, images: Sequence[DeviceArray], blocks: Sequence[Blocks]
    ) -> None:
        frames = np.zeros(len(blocks), records.FRAME)
        frames["picture"] = [records.picture(image) for image in images]
        for i, (frame, tables, colour, coefficients) in enumerate(blocks):
            frames["count"][i], frames["colour"][i] = len(tables), colour
            frames["most_across"][i], frames["most_down"][i] = frame.most
            start = address(coefficients)
            for c, (factors, size, grid) in enumerate(
                zip(frame.sampling, frame.sizes(), frame.grids(), strict=True)
            ):
                frames["components"][i, c] = (start, *factors, *size, *grid, tables[c])
                start += 128 * grid[0] * grid[1]
        parts = [-(-own.frame.height // tile_height) * -(-own.frame.width // 64) for own in blocks]
        self._stream.run(f"{name}.{name}", parts, *self._stream.upload(frames))

    def fetch(self, arrays: Sequence[DeviceArray]) -> list[DeviceArray]:
        return self._stream.fetch(*arrays)

    def deliver(self, images: Sequence[DeviceArray]) -> list[DeviceArray]:
        images = self.load(images)
        if self._caller is None:
            return [np.array(pinned) for pinned in self._stream.fetch(*images)]
        # CuPy pools memory by stream. Taken from the caller's, a result is not handed back to this
        # stream while the caller's queued work still reads it.
        with self._caller:
            results = [cupy.empty(image.shape, image.dtype) for image in images]
            self._stream.handle.wait_event(self._caller.record())
        for result, image in zip(results, images, strict=True):
            result.data.copy_from_device_async(image.data, image.nbytes, self._stream.handle)
        self._stream.wait()
        return results
