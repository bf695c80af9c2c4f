"""The stages of the codecs on one stream of a GPU."""

from collections.abc import Sequence
from typing import Any

import cupy
import numpy as np

from gpucodec.backends.arrays import assign, on_gpu, shrink, to_host
from gpucodec.backends.cuda import records, wavelet
from gpucodec.backends.cuda.resample import resample
from gpucodec.backends.cuda.stages import CudaStages
from gpucodec.backends.cuda.stream import Stream, address
from gpucodec.backends.protocol import Blocks, Coding, DeviceArray, Framing, Synthesis, Targets
from gpucodec.backends.scopes import on_stream
from gpucodec.native import core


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
        return self.stages(images).ranges(range(len(images)))

    def stages(self, images: Sequence[DeviceArray]) -> CudaStages:
        """The stages of the native encoders, for loaded images."""
        return CudaStages(self._stream, images, self.threads)

    def analyse(self, images: Sequence[DeviceArray], jobs: Sequence[core.Job]) -> None:
        self.stages(images).analyse(jobs)

    def encode(
        self,
        encoder: core.Encoder,
        images: Sequence[DeviceArray],
        framings: Sequence[Framing],
        measure: bool,
    ) -> list[Coding]:
        shapes = [records.picture(image)[1:] for image in images]
        return encoder.encode_through(self.stages(images), shapes, framings, measure)

    def decode(self, files: Sequence[core.Coded]) -> list[DeviceArray]:
        core.entropy_decode(files, self.threads)
        syntheses = [Synthesis._make(file.take_synthesis()) for file in files if not file.is_jpeg]
        blocks = [Blocks.of(file) for file in files if file.is_jpeg]
        from_bands = zip(
            wavelet.synthesise(self._stream, syntheses, self.threads) if syntheses else (),
            [own.reduce for own in syntheses],
            strict=True,
        )
        from_blocks = iter(self.jpeg_inverse(blocks) if blocks else ())
        images = []
        for file in files:
            image, reduced = (next(from_blocks), 0) if file.is_jpeg else next(from_bands)
            image = shrink(image, file.reduce - reduced)
            images.append(image.reshape(image.shape[:2]) if file.flat else image)
        return images

    def decode_regions(self, files: Sequence[core.Coded], targets: Targets) -> None:
        cuts = []
        for file, image in zip(files, self.decode(files), strict=True):
            top, left, height, width = file.region
            cut = image[top : top + height, left : left + width]
            cuts.append(cut[..., None] if file.flat else cut)
        self.resample(cuts, targets)

    def resample(
        self, images: Sequence[DeviceArray], targets: Targets, nearest: bool = False
    ) -> None:
        outs: list[DeviceArray] = targets.outs
        if on_gpu(outs[0]) and outs[0].device.id == self._device:
            resample(self._stream, images, targets, nearest)
            return
        made = self._stream.empties([(out.shape, out.dtype) for out in outs])
        resample(self._stream, images, targets._replace(outs=made), nearest)
        for out, own in zip(outs, self._stream.fetch(*made), strict=True):
            assign(out, own)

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
        with on_stream(self._caller):
            results = [cupy.empty(image.shape, image.dtype) for image in images]
            self._stream.handle.wait_event(self._caller.record())
        for result, image in zip(results, images, strict=True):
            result.data.copy_from_device_async(image.data, image.nbytes, self._stream.handle)
        self._stream.wait()
        return results
