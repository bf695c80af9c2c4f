from dataclasses import dataclass

import numpy as np
import pytest

import gpucodec
from gpucodec import CodecError, OptionError, Pipeline, Svd, decode, encode, method
from gpucodec import stages as s
from gpucodec.metrics import max_error, psnr
from gpucodec.stages.base import REGISTRY
from tests.support import DTYPES, assert_same, host, picture

SWEPT = [
    name
    for name in gpucodec.METHODS
    if name not in ("wavelet", "jpeg", "lossless", "lossless-jpeg")
]


@pytest.mark.parametrize("name", gpucodec.METHODS)
def test_every_method_round_trips(device, name):
    images = [picture(32, 48), picture(24, 24, 0), picture(13, 27), picture(1, 1), picture(1, 1, 0)]
    for image, file in zip(
        images, gpucodec.encode_batch(images, method(name), device), strict=True
    ):
        decoded = host(decode(file, device))
        assert (decoded.shape, decoded.dtype) == (image.shape, image.dtype)
        assert psnr(image, decoded) > 21
        assert max_error(decoded, decode(file, "cpu")) <= 1


@pytest.mark.parametrize("dtype", DTYPES[1:])
def test_other_types_and_channel_counts(device, dtype):
    for codec in (method("dwt-quant", 95), Svd(psnr=45)):
        for image in (picture(20, 21, 5, dtype), np.full((4, 4), 7, dtype)):
            decoded = host(decode(encode(image, codec, device), device))
            assert decoded.dtype == dtype
            assert psnr(image, decoded) >= 45


@pytest.mark.parametrize("name", SWEPT)
def test_targets(name, photo):
    image = photo[64:160, 160:288]
    target = 21 if name == "delta" else 27
    assert target <= psnr(image, decode(encode(image, method(name, psnr=target)))) < target + 3.5
    assert 6 <= image.nbytes / len(encode(image, method(name, ratio=6))) < 12
    with pytest.raises(CodecError, match="cannot be met"):
        encode(image[:16, :16], method(name, ratio=500))


CHAINS = [
    *(
        (s.Quantize(8), s.Code(coder))
        for coder in (
            "run-length",
            "triplets",
            "shannon-fano",
            "huffman",
            "extended-huffman",
            "lzw",
            "arithmetic",
            "rans",
        )
    ),
    *(
        (s.Colour(space), s.Subsample("4:1:1"), s.Dwt("db4", 2), s.Quantize(4, "midrise"))
        for space in ("yiq", "ycbcr-studio", "reversible")
    ),
    (s.Dct(), s.Quantize(8, "dead-zone", centroids=True)),
    (s.Dct(), s.BitAllocation()),
    (s.Dct(), s.TableQuantize((90, 70, 50))),
    (s.Wht(None), s.Threshold(0.5, "channel"), s.Compand(64, "a")),
    (s.Dft(4), s.Zonal(3), s.LloydMax(128)),
    (s.Colour("yiq"), s.Requantize((256, 32, 32), diffuse=True)),
    (s.Downsample(1), s.Dpcm(4, 6)),
]


@pytest.mark.parametrize(
    "chain", CHAINS, ids=lambda chain: "-".join(type(stage).__name__ for stage in chain)
)
def test_stages_compose(device, chain):
    image, codec = picture(21, 30), Pipeline(*chain)
    decoded = host(decode(encode(image, codec, device), device))
    assert psnr(image, decoded) > 26
    assert_same(gpucodec.reconstruct([image], codec, device)[0], decoded)


def test_centroids_lower_the_error(photo):
    plain, better = (
        psnr(
            photo, decode(encode(photo, Pipeline(s.Dct(), s.Quantize(30, "dead-zone", centroids))))
        )
        for centroids in (False, True)
    )
    assert better > plain


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        ((s.Dct(), s.Dwt()), "Dwt takes pixels, but Dct gives coefficients"),
        ((s.Threshold(),), "the image gives pixels"),
        ((s.Dwt(), s.TableQuantize()), "8 x 8 tiles"),
        ((s.Dct(), s.SubbandQuantize()), "needs Dwt"),
        ((s.Dwt(), s.Threshold(0.1, "tile")), "on tiles"),
        ((s.Dct(), s.Code()), "takes integers"),
        ((s.Dpcm(), s.Quantize()), "gives integers"),
        ((s.Subsample(), s.Colour()), "before Subsample"),
        ((s.Dct,), "not a stage"),
    ],
)
def test_stages_that_do_not_fit_are_refused(chain, cause):
    with pytest.raises(OptionError, match=cause):
        Pipeline(*chain)


def test_bad_method_options():
    for arguments, options, cause in (
        (("nope",), {}, "method must be one of"),
        (("vq",), {"rank": 1}, "vq takes size, block"),
        (("klt", 4), {"psnr": 30}, "not components and psnr"),
    ):
        with pytest.raises(OptionError, match=cause):
            method(*arguments, **options)


def test_a_users_own_stage(device):
    @dataclass(frozen=True)
    class RemoveMean(s.Stage):
        def forward(self, plane, notes):
            notes.side["mean"] = np.array(float(plane.mean()), np.float32)
            return plane - float(notes.side["mean"])

        def inverse(self, plane, notes):
            return plane + float(notes.side["mean"])

    image = picture(16, 16)
    file = encode(image, Pipeline(RemoveMean(), s.Quantize(0.5)), device)
    assert_same(decode(file, device), image)
    del REGISTRY["RemoveMean"]
    with pytest.raises(gpucodec.UnsupportedError, match="'RemoveMean' is unknown"):
        decode(file)


def test_sparse_coefficients(device):
    image = picture(32, 32, 0)
    ((coefficients, mask),) = gpucodec.sparsify([image], method("dwt-threshold", 0.125), device)
    assert host(mask).sum() == 128
    assert_same(
        coefficients[0], gpucodec.transforms.dwt(image.astype(np.float32) - 128) * host(mask)[0]
    )
    (uneven,) = gpucodec.sparsify(
        [picture(32, 32)], method("dct-quant", subsampling="4:2:0"), device
    )
    assert [plane.shape for plane in uneven.mask] == [(32, 32), (16, 16), (16, 16)]


def test_hierarchical_decodes_at_each_level(device, photo):
    image = photo[:100, 150:270]
    file = encode(image, method("hierarchical", 90))
    for reduce in (1, 2):
        expected = gpucodec.transforms.downsample(np.moveaxis(image, 2, 0), 2**reduce)
        assert (
            psnr(np.moveaxis(expected, 0, 2), host(decode(file, device, reduce=reduce)), 255) > 33
        )


def test_svd_is_near_the_optimal_truncation(device, photo):
    image = photo[:120, 150:300]
    lost = (
        np.linalg.svd(np.moveaxis(image, 2, 0).astype(float), compute_uv=False)[:, 12:] ** 2
    ).sum()
    files = gpucodec.encode_batch([image, image[::-1], image[:9]], Svd(12), device)
    assert psnr(image, decode(files[0])) == pytest.approx(
        10 * np.log10(255**2 * image.size / lost), abs=0.15
    )
    assert len(files[0]) < 3 * 12 * 271
    assert psnr(image[:9], decode(files[2])) > 60
    for target in (30, 45):
        assert target <= psnr(image, decode(encode(image, Svd(psnr=target), device))) < target + 0.3


@pytest.mark.gpu
def test_svd_decomposes_a_batch_at_once(machine):
    counts = []
    for count in (1, 9):
        machine.counts.clear()
        gpucodec.encode_batch([picture(60, 60)] * count, Svd(4), "cuda")
        counts.append(machine.counts["launches"])
    assert counts[1] < 2 * counts[0]
