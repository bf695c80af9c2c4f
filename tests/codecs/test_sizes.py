"""A worse encoder fails here. The ceilings are release 1's sizes, and half a percent."""

import numpy as np
import pytest
import skimage.data

from gpucodec import Lossless, Wavelet, decode, encode_batch, repack
from gpucodec.metrics import psnr
from tests.support import saved

RELEASE_1 = {
    ("colour", 30): 21573,
    ("colour", 40): 133035,
    ("colour", 48): 399054,
    ("colour", None): 832024,
    ("grey", 30): 12234,
    ("grey", 40): 56969,
    ("grey", 48): 106635,
    ("grey", None): 199134,
    ("thumbnails", 30): 5098,
    ("thumbnails", 40): 13741,
    ("thumbnails", 48): 27009,
    ("thumbnails", None): 42911,
    ("deep", 30): 15672,
    ("deep", 40): 76496,
    ("deep", 48): 168560,
    ("deep", None): 437019,
    ("jpeg", 85): 113196,
}


@pytest.fixture(scope="module")
def sets():
    photos = [skimage.data.astronaut(), skimage.data.chelsea(), skimage.data.coffee()]
    return {
        "colour": photos,
        "grey": [skimage.data.camera(), skimage.data.coins()],
        "thumbnails": [p[y : y + 96 : 3, 90:186:3] for p in photos for y in range(0, 200, 25)],
        "deep": [photo.sum(2, np.uint16) * 5 for photo in photos],
    }


@pytest.mark.parametrize(("name", "target"), [key for key in RELEASE_1 if key[0] != "jpeg"])
def test_size_at_a_psnr(sets, name, target):
    files = encode_batch(sets[name], Wavelet(psnr=target) if target else Lossless(), "cpu")
    assert psnr(sets[name], list(map(decode, files))).min() >= (target or np.inf)
    assert sum(map(len, files)) <= 1.005 * RELEASE_1[name, target]


def test_size_of_repacked_jpegs(sets):
    jpegs = [saved(photo, "JPEG", quality=85) for photo in sets["colour"]]
    assert sum(len(repack(jpeg)) for jpeg in jpegs) <= 1.005 * RELEASE_1["jpeg", 85]
