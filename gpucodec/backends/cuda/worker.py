"""The stages of the codecs on one stream of a GPU."""

import math
from collections.abc import Sequence
from typing import Any

import cupy
import numpy as np

from gpucodec.backends.arrays import alike, assign, on_gpu, shrink, stacked, to_host
from gpucodec.backends.cuda import jpeg, wavelet
from gpucodec.backends.cuda.packed import Packed, specs_of, starts_of
from gpucodec.backends.cuda.resample import resample
from gpucodec.backends.cuda.stages import CudaStages
from gpucodec.backends.cuda.stream import Stream
from gpucodec.backends.protocol import Blocks, Coding, DeviceArray, Framing, Targets
from gpucodec.backends.scopes import on_stream
from gpucodec.native import core


class CudaWorker:
    """See protocol.Worker. Results go to the host, unless there is a `caller` stream for them."""

    def __init__(self, stream: Stream, device: int, threads: int, caller: Any) -> None:
        self._stream, self._device, self._caller = stream, device, caller
        self.threads = threads

    def _here(self, images: Sequence[DeviceArray]) -> Sequence[DeviceArray]:
        """On this device, with the strides that they had there."""
        if isinstance(images, Packed) and on_gpu(images.buffer):
            return images
        own = list(images)
        away = [
            i for i, a in enumerate(own) if isinstance(a, np.ndarray) or a.device.id != self._device
        ]
        if not away:
            return own
        uploaded = self._stream.upload(*(to_host(own[i]) for i in away), threads=self.threads)
        if len(away) == len(own):
            return uploaded
        for i, image in zip(away, uploaded, strict=True):
            own[i] = image
        return own

    def load(self, images: Sequence[DeviceArray]) -> Sequence[DeviceArray]:
        own = self._here(images)
        self._stream.begin()
        if isinstance(own, Packed) or all([image.flags.c_contiguous for image in own]):  # noqa: C419
            return own
        return self._stream.gather(own)

    def load_stack(self, images: Sequence[DeviceArray]) -> DeviceArray:
        own = self._here(images)
        return stacked(own if isinstance(own, Packed) else self._stream.gather(own))

    def ranges(self, images: Sequence[DeviceArray]) -> list[tuple[float, float]]:
        return self.stages(images).ranges(range(len(images)))

    def packing_hints(self, images: Sequence[DeviceArray]) -> list[tuple[bool, bool]]:
        shapes = [shape for shape, _ in specs_of(images)]
        gaps = [int(math.sqrt(h * w / core.PACKING_SAMPLE)) or 1 for h, w, _ in shapes]
        samples = self.fetch(self._stream.lattices(images, gaps))
        return core.packing_hints(samples, list(map(math.prod, shapes)), self.threads)

    def stages(self, images: Sequence[DeviceArray]) -> CudaStages:
        """The stages of the native encoders, for loaded images."""
        return CudaStages(self._stream, images, self.threads)

    def analyse(self, images: Sequence[DeviceArray], jobs: Sequence[core.Job]) -> None:
        self.stages(images).analyse(core.BandTable(jobs))

    def encode(
        self,
        encoder: core.Encoder,
        images: Sequence[DeviceArray],
        framings: Sequence[Framing],
        measure: bool,
    ) -> list[Coding]:
        stages = self.stages(images)
        shapes = stages.pictures[["height", "width", "channels", "type"]].tolist()
        return encoder.encode_through(stages, shapes, framings, measure)

    def _pictures(self, files: Sequence[core.Coded]) -> Sequence[DeviceArray]:
        """As (H, W, C)."""
        self._stream.rest()
        core.entropy_decode(files, self.threads)
        made: dict[int, DeviceArray] = {}
        for is_jpeg in (False, True):
            if not (places := [i for i, file in enumerate(files) if file.is_jpeg == is_jpeg]):
                continue
            own = [files[i] for i in places]
            if is_jpeg:
                blocks = list(map(Blocks.of, own))
                images, halved = (
                    self.jpeg_inverse(blocks, [b.coefficients for b in blocks]),
                    [0] * len(own),
                )
            else:
                images, halved = wavelet.synthesise(self._stream, own, self.threads)
            left = [file.reduce - done for file, done in zip(own, halved, strict=True)]
            if len(own) == len(files) and not any(left):
                return images
            made.update(zip(places, _shrunk(images, left), strict=True))
        return [made[i] for i in range(len(files))]

    def decode(self, files: Sequence[core.Coded]) -> Sequence[DeviceArray]:
        images = self._pictures(files)
        if not isinstance(images, Packed):
            return [
                own[..., 0] if file.flat else own for own, file in zip(images, files, strict=True)
            ]
        specs = [
            (s[:2] if file.flat else s, t) for (s, t), file in zip(images.specs, files, strict=True)
        ]
        return Packed(images.buffer, specs, images.starts)

    def decode_regions(self, files: Sequence[core.Coded], targets: Targets) -> None:
        cuts = []
        for file, image in zip(files, self._pictures(files), strict=True):
            top, left, height, width = file.region
            cuts.append(image[top : top + height, left : left + width])
        self.resample(cuts, targets)

    def resample(
        self, images: Sequence[DeviceArray], targets: Targets, nearest: bool = False
    ) -> None:
        outs: list[DeviceArray] = targets.outs
        if on_gpu(outs[0]) and outs[0].device.id == self._device:
            resample(self._stream, images, targets, nearest)
            return
        made = self._stream.empties(specs_of(outs))
        resample(self._stream, images, targets._replace(outs=list(made)), nearest)
        for out, own in zip(outs, self.fetch(made), strict=True):
            assign(out, own)

    def jpeg_forward(self, images: Sequence[DeviceArray], plans: Sequence[Blocks]) -> Packed:
        return jpeg.forward(self._stream, images, plans)

    def jpeg_inverse(self, plans: Sequence[Blocks], coefficients: Sequence[DeviceArray]) -> Packed:
        return jpeg.inverse(self._stream, plans, self.load(coefficients))

    def fetch(self, arrays: Sequence[DeviceArray]) -> list[DeviceArray]:
        fetched = self._stream.fetch_all(arrays)
        self._stream.rest()
        return list(fetched)

    def deliver(self, images: Sequence[DeviceArray]) -> list[DeviceArray]:
        own, stream = self._here(images), self._stream
        if self._caller is None:
            fetched = stream.fetch_all(own)
            return list(map(np.array, fetched))
        starts = own.starts if isinstance(own, Packed) else starts_of(specs_of(own))
        # CuPy pools memory by stream. Taken from the caller's, a result is not handed back to this
        # stream while the caller's queued work still reads it.
        with on_stream(self._caller):
            results = Packed(cupy.empty(max(int(starts[-1]), 1), np.uint8), specs_of(own), starts)
            stream.handle.wait_event(self._caller.record())
        if isinstance(own, Packed):
            results.buffer.data.copy_from_device_async(
                own.buffer.data, own.buffer.size, stream.handle
            )
        else:
            stream.gather(own, results)
        stream.wait()
        return list(results)


def _shrunk(images: Sequence[DeviceArray], times: Sequence[int]) -> list[DeviceArray]:
    """Those of one shape are halved together."""
    results = list(images)
    for places in alike(list(zip(specs_of(images), times, strict=True))):
        if count := times[places[0]]:
            small = shrink(stacked([results[i] for i in places]), count)
            for k, i in enumerate(places):
                results[i] = small[k]
    return results
