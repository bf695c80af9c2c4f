"""A small stand-in for the folder of test images, with the same subfolders."""

import itertools
import struct
import zlib

import imagecodecs
import numpy as np
import skimage.data
from PIL import Image

from tests.support import picture, saved

ADAM7 = [
    (0, 0, 8, 8),
    (0, 4, 8, 8),
    (4, 0, 8, 4),
    (0, 2, 4, 4),
    (2, 0, 4, 2),
    (0, 1, 2, 2),
    (1, 0, 2, 1),
]
PNG_DEPTHS = {0: (1, 2, 4, 8, 16), 2: (8, 16), 3: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png(kind, depth, interlaced):
    """Of any colour type and depth, which no one library writes."""
    samples = picture(13, 11, {2: 3, 4: 2, 6: 4}.get(kind, 1), "uint16") >> 16 - depth
    bits = (samples[..., None] >> np.arange(depth)[::-1] & 1).astype(np.uint8)
    passes = ADAM7 if interlaced else [(0, 0, 1, 1)]
    rows = [row for y, x, down, across in passes for row in bits[y::down, x::across]]
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", 11, 13, depth, kind, 0, 0, interlaced),
        **({b"PLTE": np.random.default_rng(0).bytes(3 << depth)} if kind == 3 else {}),
        b"IDAT": zlib.compress(b"".join(b"\0" + np.packbits(row).tobytes() for row in rows)),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(itertools.starmap(png_chunk, chunks.items()))


def files():
    photos = [
        skimage.data.astronaut()[:256, 100:420],
        skimage.data.chelsea(),
        skimage.data.coffee(),
    ]
    for number, photo in enumerate(photos):
        yield f"kodak/kodim{19 + number}.png", saved(photo, "PNG", compress_level=1)
    for kind, depths in PNG_DEPTHS.items():
        for depth, interlaced in itertools.product(depths, (0, 1)):
            yield f"pngsuite/{kind}-{depth}-{interlaced}.png", png(kind, depth, interlaced)
    image = Image.fromarray(picture(35, 43))
    styles = itertools.product(("L", "RGB", "CMYK"), range(3), (False, True), (0, 2))
    for mode, subsampling, progressive, restart in styles:
        options = {"subsampling": subsampling, "progressive": progressive}
        yield (
            f"jpeg/suite/{mode}-{subsampling}-{progressive}-{restart}.jpg",
            saved(image.convert(mode), "JPEG", restart_marker_blocks=restart, **options),
        )
    yield "jpeg/photos/bicycles_restarts.jpg", saved(image, "JPEG", restart_marker_rows=1)
    yield "jpeg/photos/flower.png.im_q85_420_progr.jpg", saved(image, "JPEG", progressive=True)
    for orientation in range(1, 9):
        (exif := Image.Exif())[274] = orientation
        yield f"exif/{orientation}.jpg", saved(image, "JPEG", exif=exif)
    deep = picture(32, 32, 3, "uint16") >> 4
    yield (
        "jpeg/suite/extended_huffman/32x32x12_ycbcr.jpg",
        imagecodecs.jpeg8_encode(deep, bitspersample=12),
    )
    yield "jpeg/suite/ls/32x32x8_oversize.jpg", imagecodecs.jpegls_encode(picture(32, 32, 0))
    for predictor, bits in itertools.product(range(1, 8), (8, 12, 16)):
        grey = picture(32, 32, 0) if bits == 8 else picture(32, 32, 0, "uint16") >> 16 - bits
        yield (
            f"jpeg/suite/lossless_huffman/{bits}-{predictor}.jpg",
            imagecodecs.jpeg8_encode(grey, lossless=True, predictor=predictor, bitspersample=bits),
        )
    yield "sci/cells.tif", imagecodecs.tiff_encode(picture(40, 50, 0, "uint16"))
    yield "README.md", b"Not an image."


def write(folder):
    for name, data in files():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder
