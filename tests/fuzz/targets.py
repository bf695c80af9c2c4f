"""What the fuzzer feeds. A target may raise CodecError, and nothing else.

An input is a file less whatever would hide the decoder from the fuzzer: its payload's length and
its checksum are mended, and its side data is deflated, here.
"""

import contextlib
import functools
import itertools
import re
from dataclasses import replace

import numpy as np
from PIL import Image

import gpucodec
from gpucodec import Jpeg, Lossless, LosslessJpeg, Wavelet, api, entropy, stages
from gpucodec.api import metadata, reading
from gpucodec.codecs import container
from gpucodec.codecs.deflate import deflate, inflate
from gpucodec.codecs.pipeline import recipe
from gpucodec.codecs.repack.format import DICTIONARY
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.codecs.stored import store
from gpucodec.fields import Reader, sized, varint
from gpucodec.formats import writing
from gpucodec.formats.common import from_pillow
from gpucodec.native import core
from tests.golden import version2
from tests.support import DTYPES, picture, saved

MAX_PIXELS = 1 << 15
CODERS = [
    entropy.RunLength(),
    entropy.Triplets(),
    entropy.ShannonFano(),
    entropy.Huffman(),
    entropy.Huffman(2),
    entropy.Lzw(4),
    entropy.Arithmetic(),
    entropy.Rans(),
]
DICTIONARIES = {"repack": DICTIONARY, "pipeline": recipe.DICTIONARY}


def _before_side_data(file, reader):
    return (
        bytes(reader.take(1))
        if file.codec == "repack"
        else SampleRange.read(reader, file.header.dtype).pack()
    )


def opened(data):
    file = container.parse(data)
    payload = bytes(file.payload)
    if file.codec in DICTIONARIES:
        reader = Reader(payload)
        front, size = _before_side_data(file, reader), reader.varint()
        payload = (
            front + sized(inflate(reader.sized(), size, DICTIONARIES[file.codec])) + reader.rest()
        )
    return container.pack(file.codec, file.header, [], file.version)[:-5] + payload


def mended(data):
    file = container.parse(data, header_only=True)
    payload = data[len(container.pack(file.codec, file.header, [], file.version)) - 5 :]
    if file.codec in DICTIONARIES:
        reader = Reader(payload)
        front, text = _before_side_data(file, reader), reader.sized()
        payload = (
            front
            + varint(len(text))
            + sized(deflate(text, DICTIONARIES[file.codec]))
            + reader.rest()
        )
    return container.pack(file.codec, file.header, [payload], file.version)


def read(data):
    about, reduce = gpucodec.info(data), len(data) % 7 * (len(data) % 3 == 0)
    image = gpucodec.decode(data, "cpu", 1, reduce, max_pixels=MAX_PIXELS)
    assert reduce or (image.shape, image.dtype) == (about.shape, about.dtype)
    if about.frames == 1 and image.dtype.kind != "f":
        top, left = (len(data) * 7 % side for side in image.shape[:2])
        height, width = (
            1 + len(data) % (a - b) for a, b in zip(image.shape, (top, left), strict=False)
        )
        part = gpucodec.decode(data, "cpu", 1, reduce, crop=(top, left, height, width))
        assert part.tobytes() == image[top : top + height, left : left + width].tobytes()
    return about


def gpc(data):
    if read(data := mended(data)).codec in ("repack", "spliced"):
        gpucodec.unpack(data, 1)
    elif (found := reading.read_picture(data, MAX_PIXELS, 1, entire=True)).tiff or found.png:
        writing.write(found)


def stacked(data):
    """A file gives the same in a stack as alone, or fails there too."""
    data, together = mended(data), None
    with contextlib.suppress(gpucodec.CodecError):
        together = gpucodec.decode_batch([data] * 4, "cpu", 1, max_pixels=MAX_PIXELS)[-1].tobytes()
    try:
        assert gpucodec.decode(data, "cpu", 1, max_pixels=MAX_PIXELS).tobytes() == together
    except gpucodec.CodecError:
        assert together is None
        raise


def _small():
    return [
        api.encode(picture(*shape), codec, "cpu")
        for shape in ((17, 18, 3), (20, 70, 0))
        for codec in (Wavelet(20), Wavelet(75), Wavelet(40, tune="visual"), Lossless())
    ]


def nested(data):
    """The checksums of files within the file are mended too."""
    data = bytearray(data)
    for start in reversed([m.start() for m in re.finditer(re.escape(container.MAGIC), data)][1:]):
        with contextlib.suppress(gpucodec.CodecError):
            file = container.parse(bytes(data[start:]), header_only=True)
            front = len(container.pack(file.codec, file.header, [], file.version)) - 5
            (reader := Reader(bytes(data[start + front :]))).sized()
            end = start + front + reader.position
            data[end : end + 4] = core.crc32c(bytes(data[start:end])).to_bytes(4, "little")
    gpc(bytes(data))


def directories(data):
    """Carried directories, which a file holds deflated, with the samples that they describe."""
    writing.write(replace(_tagged_picture(), tiff=data))


@functools.cache
def _tagged_picture():
    return reading.read_picture(version2.SOURCES["map.tif"], None, entire=True)


def jpeg(data):
    read(data := b"\xff\xd8\xff" + data[3:])
    gpucodec.coefficients([data], "cpu", 1, size=(1 + len(data) % 40, 24))
    assert gpucodec.unpack(gpucodec.repack(data, 1), 1) == data
    gpucodec.coefficients([data], "cpu", 1, dequantize=False).to_jpeg(progressive=len(data) % 2)


def coded(data):
    coder = CODERS[sum(data[:1]) % len(CODERS)]
    symbols = np.frombuffer(data[: len(data) // 4 * 4], (np.uint8, np.int32)[len(data) % 2])
    assert np.array_equal(coder.decode(coder.encode(symbols)), symbols)
    coder.decode(data[1:], max_symbols=MAX_PIXELS)


def _encoded(*codecs, dtypes=DTYPES):
    shapes = ((1, 1, 0), (18, 35, 3), (5, 9, 5), (260, 3, 0))
    return [
        api.encode(picture(*shape, dtype), codec, "cpu")
        for codec, shape, dtype in itertools.product(codecs, shapes, dtypes)
    ]


def _jpegs():
    styles = [
        Jpeg(30),
        Jpeg(60, "4:1:1", restart_interval=1),
        Jpeg(40, "4:4:0", progressive=True, restart_interval=2),
        Jpeg(95, "4:2:2", True),
        LosslessJpeg(4),
    ]
    colours = Image.fromarray(picture(17, 19))
    return [
        *(api.encode(picture(17, 19, c), codec) for codec in styles for c in (0, 3)),
        saved(colours.convert("CMYK"), "JPEG", progressive=True),
    ]


def _layered():
    colours = Image.fromarray(picture(9, 20))
    found = [from_pillow(colours.convert(mode)) for mode in ("P", "RGBA", "LA", "1")]
    stored = store(saved(colours, "PNG"), container.Header((9, 20, 3), np.dtype("u1"), {}))
    return [
        stored,
        *(
            e.data
            for e in metadata.encode_pictures(found, [metadata.Coding(Wavelet())] * 4, "cpu", 1)
        ),
        *_encoded(gpucodec.Svd(2), gpucodec.Svd(psnr=20)),
    ]


def _pipelines():
    named = [
        codec
        for name in gpucodec.METHODS
        if isinstance(codec := gpucodec.method(name), gpucodec.Pipeline)
    ]
    others = [
        (stages.Subsample(), stages.LloydMax(3)),
        (stages.Dct(), stages.BitAllocation()),
        (stages.Compand(),),
        (stages.Quantize(9, centroids=True), stages.Code("lzw")),
    ]
    return [
        api.encode(picture(9, 10, c), codec)
        for codec in [*named, *(gpucodec.Pipeline(*own) for own in others)]
        for c in (0, 3)
    ]


def _bounded():
    files = version2.files()
    return [data for name, data in files.items() if name.startswith("bounded") or "floats" in name]


def _lossless():
    return [
        *_encoded(Lossless()),
        *(api.encode(picture(30, 30, c) // 64 * 80, Lossless()) for c in (0, 3)),
    ]


# Each target's function, and its first inputs.
TARGETS = {
    "container": (gpc, lambda: map(opened, _layered())),
    "composite": (nested, lambda: map(opened, version2.files().values())),
    "bounded": (nested, lambda: map(opened, _bounded())),
    "directories": (directories, lambda: [_tagged_picture().tiff]),
    "wavelet": (
        gpc,
        lambda: map(
            opened,
            [*_encoded(Wavelet(30), Wavelet(psnr=80)), api.encode(picture(150, 200), Wavelet(99))],
        ),
    ),
    "visual": (
        gpc,
        lambda: map(opened, _encoded(Wavelet(30, tune="visual"), Wavelet(100, tune="visual"))),
    ),
    "lossless": (gpc, lambda: map(opened, _lossless())),
    "stack": (stacked, lambda: map(opened, _small())),
    "repack": (gpc, lambda: (opened(api.repack(file + bytes(99))) for file in _jpegs())),
    "jpeg": (jpeg, _jpegs),
    "pipeline": (gpc, lambda: map(opened, _pipelines())),
    "entropy": (
        coded,
        lambda: (
            bytes([i]) + coder.encode(picture(9, 9, 0) // n)
            for i, coder in enumerate(CODERS)
            for n in (1, 40)
        ),
    ),
}


def run(name, data):
    with contextlib.suppress(gpucodec.CodecError):
        TARGETS[name][0](data)
