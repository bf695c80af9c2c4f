"""Whole batches: thumbnails against their peers, and photographs against release 1."""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpucodec
from bench import harness as h
from bench.release1 import Contender
from gpucodec.typing import Array

_ROUNDS = 9
_QUALITY = {"quality": 53}


def _thumbnails(tiles: list[Array]) -> None:
    work, jpegs = h.megapixels(tiles), list(map(h.turbo_encode, tiles))
    for codec in (h.matching_wavelet(tiles), gpucodec.Jpeg(90)):
        encode = partial(gpucodec.encode_batch, tiles, codec, "cpu", 1)
        decode = partial(gpucodec.decode_batch, encode(), "cpu", 1)
        assert h.mean_psnr(tiles, decode()) >= h.mean_psnr(tiles, map(h.turbo_decode, jpegs))
        name = f"Thumbnails, {type(codec).__name__}"
        h.compare(f"{name}: encode", "simplejpeg", encode, h.over(h.turbo_encode, tiles), work)
        h.compare(f"{name}: decode", "simplejpeg", decode, h.over(h.turbo_decode, jpegs), work)
    encode = partial(gpucodec.encode_batch, tiles, gpucodec.Lossless(), "cpu", 1)
    assert np.array_equal(gpucodec.decode_batch(encode(), "cpu"), tiles)
    png = h.over(partial(h.saved, name="PNG"), tiles)
    h.compare("Thumbnails, Lossless: encode", "PNG", encode, png, work)


def _against_release_1(what: str, *job: Any) -> Any:
    """Report speed, size and memory. Return our result."""
    with Contender(old=False) as new, Contender(old=True) as old:
        ours, theirs = new.ask(job), old.ask(job)
        own, other = np.min([(new.ask("time"), old.ask("time")) for _ in range(_ROUNDS)], 0)
        notes = [f"{other / own:.2f}x release 1 ({1000 * own:.0f} against {1000 * other:.0f} ms)"]
        if isinstance(ours[0], bytes):
            notes.append(f"size {sum(map(len, ours)) / sum(map(len, theirs)) - 1:+.2%}")
        else:
            assert all(map(np.array_equal, ours, theirs))
        notes.append(f"peak {new.ask('peak'):.0f} against {old.ask('peak'):.0f} MB")
    h.report(what, "; ".join(notes))
    return ours


def _pipelines(tiles: list[Array]) -> None:
    for method in ("dct-quant", "dct-threshold", "dwt-quant", "dwt-threshold"):
        for job in ("reconstruct", "sparsify"):
            with Contender(old=False) as new, Contender(old=True) as old:
                ours, theirs = (np.array(own.ask((job, tiles, method)), "f4") for own in (new, old))
                own, other = np.min([(new.ask("time"), old.ask("time")) for _ in range(3)], 0)
            assert np.mean(abs(ours - theirs) > 0.01) < 0.001  # Ties may round the other way.
            h.report(f"Thumbnails, {method}: {job}", f"{other / own:.1f}x release 1")


def _photographs(images: list[Array], tiles: list[Array]) -> None:
    name = "Kodak, Wavelet(quality=53)"
    files = _against_release_1(f"{name}: encode", "encode", images, "Wavelet", _QUALITY)
    _against_release_1(f"{name}: decode", "decode", files)
    for name, own in (("Kodak", images), ("Thumbnails", tiles)):
        files = _against_release_1(f"{name}, Wavelet(psnr=40)", "encode", own, "Wavelet", {})
        assert np.min(gpucodec.metrics.psnr(own, list(map(h.decode, files)))) >= 40
        files = _against_release_1(f"{name}, Lossless", "encode", own, "Lossless", {})
        assert all(map(np.array_equal, own, map(h.decode, files)))


def _web_jpegs(jpegs: Sequence[bytes]) -> None:
    _against_release_1("Web JPEGs, repacked: decode", "decode", list(map(gpucodec.repack, jpegs)))
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "source")).mkdir()
        for number, file in enumerate(jpegs):
            (source / f"{number:03}.jpg").write_bytes(file)
        files = _against_release_1("Web JPEGs: compress", "compress", source)
    originals = list(map(h.decode, jpegs))
    assert np.min(gpucodec.metrics.psnr(originals, list(map(h.decode, files)))) >= 40
    h.compare(
        "Web JPEGs: decode with reduce=1",
        "a whole decode",
        partial(gpucodec.decode_batch, jpegs, "cpu", 1, 1),
        partial(gpucodec.decode_batch, jpegs, "cpu", 1),
        h.megapixels(originals),
    )


def _two_threads(what: str, *job: Any) -> None:
    """The gain from a second thread, against that from a second process."""
    with Contender(old=False) as a, Contender(old=False) as b, Contender(old=False) as threaded:
        for contender, threads in ((a, 1), (b, 1), (threaded, 2)):
            contender.ask((*job, threads))
        times = []
        for _ in range(2 * _ROUNDS):
            a.send("time")
            b.send("time")
            together = (a.receive() + b.receive()) / 2
            times.append((together, a.ask("time"), threaded.ask("time")))
    together, alone, shared = np.min(times, 0)
    h.report(
        f"{what}, two threads",
        f"{alone / shared:.2f}x, which is {together / 2 / shared:.0%} of two processes' gain",
    )


def main(data: Path) -> None:
    images = h.photographs(data / "kodak")
    tiles = h.thumbnails(images)
    _thumbnails(tiles)
    _pipelines(tiles)
    _photographs(images, tiles)
    _web_jpegs(h.web_jpegs(images))
    for name, own in (("Kodak", images), ("Thumbnails", tiles)):
        _two_threads(f"{name}: encode", "encode", own, "Wavelet", _QUALITY)
        files = gpucodec.encode_batch(own, gpucodec.Wavelet(53), "cpu")
        _two_threads(f"{name}: decode", "decode", files)
