"""Both tunings, JPEG XL and AVIF against optimised JPEG: by PSNR, by SSIMULACRA2, and by a
classifier's agreement. And the speed of one tuning against the other.
"""

import importlib
import importlib.util
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

import gpucodec
from bench import harness as h
from gpucodec import Wavelet, metrics
from gpucodec.backends.threads import parallel_map, thread_count
from gpucodec.study import scores
from gpucodec.typing import Array

CROPS = 9  # From each photograph.
Coder = Callable[[Array, Any], tuple[int, Array]]


def _ours(tune: Any, image: Array, quality: float) -> tuple[int, Array]:
    return len(file := h.encoder(Wavelet(quality, tune=tune))(image)), h.decode(file)


def _pillow(name: str, options: dict[str, Any], image: Array, quality: int) -> tuple[int, Array]:
    return len(file := h.saved(image, name, quality=quality, **options)), h.opened(file)


def _jpeg_xl(image: Array, distance: float) -> tuple[int, Array]:
    file = imagecodecs.jpegxl_encode(image, distance=distance)
    return len(file), imagecodecs.jpegxl_decode(file)


# With settings for whole photographs, and for the classifier's narrower range.
CODERS: dict[str, tuple[Coder, Sequence[float], Sequence[float]]] = {
    "JPEG": (partial(_pillow, "JPEG", {"optimize": True}), (20, 40, 65, 85, 96), (50, 65, 80, 90)),
    'tune="psnr"': (partial(_ours, "psnr"), (25, 42, 58, 73, 88), (35, 48, 61, 76)),
    'tune="visual"': (partial(_ours, "visual"), (25, 42, 58, 73, 88), (38, 51, 64, 79)),
    "JPEG XL": (_jpeg_xl, (7, 4, 2.3, 1.3, 0.6), (4.5, 2.8, 1.7, 0.9)),
    "AVIF": (partial(_pillow, "AVIF", {}), (30, 48, 64, 80, 94), (40, 55, 70, 85)),
}


def _report(what: str, rates: Callable[[str, str], float]) -> None:
    for name in list(CODERS)[1:]:
        h.report(f"Size against JPEG by {what}, {name}", f"{rates('JPEG', name):+.1%}")
    rate = rates('tune="psnr"', 'tune="visual"')
    h.report(f'Size against tune="psnr" by {what}, tune="visual"', f"{rate:+.1%}")


def _curves(image: Array) -> dict[str, Array]:
    """For each coder, rows of size, PSNR and SSIMULACRA2."""
    curves = {}
    for name, (code, settings, _) in CODERS.items():
        coded = [code(image, setting) for setting in settings]
        points = [(n, metrics.psnr(image, own), scores.ssimulacra2(image, own)) for n, own in coded]
        curves[name] = np.array(points).T
    return curves


def _rate(a: tuple[Any, Any], b: tuple[Any, Any], span: Sequence[float]) -> float:
    shared = max(span[0], min(a[1]), min(b[1])), min(span[1], max(a[1]), max(b[1]))
    return metrics.bd_rate(a, b, shared)


def by_eye(images: Sequence[Array]) -> None:
    found = parallel_map(_curves, images, thread_count(None))

    def mean_rate(row: int, span: Sequence[float], a: str, b: str) -> float:
        pairs = [[(own[name][0], own[name][row]) for name in (a, b)] for own in found]
        return float(np.mean([_rate(first, second, span) for first, second in pairs]))

    _report("PSNR", partial(mean_rate, 1, (30, 42)))
    _report("SSIMULACRA2", partial(mean_rate, 2, (50, 85)))
    for quality in (75, 90):
        jpeg = np.mean([np.interp(quality, CODERS["JPEG"][1], own["JPEG"][2]) for own in found])
        for name in ('tune="psnr"', 'tune="visual"'):
            settings = CODERS[name][1]
            same = np.interp(jpeg, np.mean([own[name][2] for own in found], 0), settings)
            spread = np.std([np.interp(same, settings, own[name][2]) for own in found])
            h.report(
                f"JPEG at quality {quality} scores {jpeg:.0f}, as does {name}",
                f"at quality {same:.0f}, with a deviation of {spread:.1f} between pictures",
            )


def crops_of(images: Sequence[Array], count: int = CROPS) -> list[Array]:
    """Seeded crops of from half of the short side to all of it, at 256 x 320."""
    rng, crops = np.random.default_rng(0), []
    for image in (own for own in images for _ in range(count)):
        height, width = image.shape[:2]
        down = rng.uniform(0.5, 1) * min(height, width / 1.25)
        top, left = rng.uniform(0, height - down), rng.uniform(0, width - 1.25 * down)
        box = (left, top, left + 1.25 * down, top + down)
        small = Image.fromarray(image).resize((320, 256), Image.Resampling.BICUBIC, box)
        crops.append(np.asarray(small))
    return crops


def classifier() -> Callable[[Sequence[Array]], Array]:
    """The log probabilities that ResNet-50 gives to the centres of crops."""
    torch, transformers = map(importlib.import_module, ("torch", "transformers"))
    model = transformers.ResNetForImageClassification.from_pretrained("microsoft/resnet-50")
    model = model.eval().to(memory_format=torch.channels_last)
    mean, deviation = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])

    def classify(crops: Sequence[Array]) -> Array:
        centres = torch.from_numpy(np.stack([own[16:240, 48:272] for own in crops]))
        with torch.no_grad():
            batches = (((own / 255 - mean) / deviation) for own in centres.split(6))
            logits = torch.cat([model(own.permute(0, 3, 1, 2)).logits for own in batches])
        return np.asarray(logits.log_softmax(1))

    return classify


def by_classifier(crops: Sequence[Array]) -> None:
    classify, curves = classifier(), {}
    source = classify(crops)
    for name, (code, _, settings) in CODERS.items():
        points = []
        for setting in settings:
            sizes, decoded = zip(*(code(crop, setting) for crop in crops), strict=True)
            divergence = (np.exp(source) * (source - classify(decoded))).sum(1).mean()
            points.append((sum(sizes), -np.log(divergence)))
        curves[name] = tuple(np.array(points).T)
    span = min(curves["JPEG"][1]), max(curves["JPEG"][1])
    _report("ResNet-50", lambda a, b: _rate(curves[a], curves[b], span))


def speed(name: str, images: list[Array]) -> None:
    plain = partial(gpucodec.encode_batch, images, Wavelet(53), "cpu", 1)
    size, low, high = sum(map(len, plain())), 1.0, 100.0
    while high - low > 0.1:
        codec = Wavelet((low + high) / 2, tune="visual")
        visual = partial(gpucodec.encode_batch, images, codec, "cpu", 1)
        middle = (low + high) / 2
        low, high = (low, middle) if sum(map(len, visual())) > size else (middle, high)
    work, peer = h.megapixels(images), 'tune="psnr"'
    h.compare(f'{name}, tune="visual" at equal size: encode', peer, visual, plain, work)
    ours, theirs = (partial(gpucodec.decode_batch, own(), "cpu", 1) for own in (visual, plain))
    h.compare(f'{name}, tune="visual" at equal size: decode', peer, ours, theirs, work)


def main(data: Path) -> None:
    images = h.photographs(data / "kodak")
    speed("Kodak", images)
    speed("Thumbnails", h.thumbnails(images))
    by_eye(images)
    if importlib.util.find_spec("transformers"):
        by_classifier(crops_of(images))
    else:
        h.report("ResNet-50", "not run: it needs PyTorch and transformers")
