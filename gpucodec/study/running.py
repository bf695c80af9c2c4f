"""A whole study: finds the images, sweeps the methods, and writes the tables and the report."""

import csv
import math
import numbers
import os
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from gpucodec import api, validate
from gpucodec.api import reading
from gpucodec.backends.cpu import CpuWorker
from gpucodec.backends.threads import stream_map, thread_count
from gpucodec.codecs.base import sample_ranges
from gpucodec.dataset import sources
from gpucodec.dataset.sources import Entry
from gpucodec.dataset.summary import Progress
from gpucodec.errors import CodecError, OptionError, UnsupportedError
from gpucodec.formats.recognise import has_image_suffix
from gpucodec.storage import open_store
from gpucodec.study import scores, sweeps
from gpucodec.study.sparsity import Sparsity
from gpucodec.study.sweeps import Row
from gpucodec.text import printable
from gpucodec.typing import Array, PathLike
from gpucodec.validate import MAX_PIXELS


@dataclass
class Study:
    """What `run` found.

    Attributes
    ----------
    rows : list of dict
        Those of results.csv.
    failures : dict
        The cause, for each image that could not be studied.
    omitted : dict
        The cause, for each "image: method" where the method does not suit the image.
    scores : list of dict
        With a `score`, the rows of scores.csv: its mean for each method and setting.
    smallest : dict
        With a bound on it, the smallest of those rows that meets it, for each method that has one.
    report : Path
    """

    report: Path
    rows: list[Row] = field(default_factory=list, repr=False)
    failures: dict[str, str] = field(default_factory=dict)
    omitted: dict[str, str] = field(default_factory=dict)
    _: KW_ONLY
    scores: list[Row] = field(default_factory=list, repr=False)
    smallest: dict[str, Row] = field(default_factory=dict)


def find_images(paths: Iterable[PathLike], out: Path, sample: int | None, seed: int) -> list[Entry]:
    """Images in folders are known by their suffix.

    A name is given in full where a short one repeats.
    """
    found: list[Entry] = []
    for path in map(Path, paths):
        listed = sources.entries(open_store(path), open_store(out))
        found += (
            e for e in listed if has_image_suffix(e.name) or e.name.endswith(".npy") or e.is_root
        )
    if len({entry.name for entry in found}) < len(found):
        full = {
            entry.store.describe(entry.path) + f"/{entry.name}" * entry.in_archive: entry
            for entry in found
        }
        found = [entry._replace(name=name) for name, entry in full.items()]
    if not found:
        raise OptionError("no image was found")
    if sample is not None and validate.integer("sample", sample, 1) < len(found):
        return [found[i] for i in sorted(random.Random(seed).sample(range(len(found)), sample))]
    return found


def run(
    paths: PathLike | Iterable[PathLike],
    out: PathLike,
    methods: Sequence[str] | None = None,
    *,
    sample: int | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    score: Callable[[Any, Any], Any] | str | None = None,
    min_score: float | None = None,
    max_score: float | None = None,
) -> Study:
    """Sweep methods from about 2:1 to 150:1, and write results.csv and report.html into `out`.

    Parameters
    ----------
    paths : path or sequence of paths
        Images, and folders of them.
    out : path
        A folder, which is made if need be.
    methods : sequence of str, optional
        From METHODS; by default all.
    sample, seed : int
        Study only so many of the images, chosen with this seed.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" uses a working GPU where it pays. Arrays are CuPy's for "cuda", and otherwise
        NumPy's.
    threads : int, optional
        The default is every core that the process may use.
    progress : callable, optional
        Called for each image and method with a name, and None or the cause of a failure.
    score : callable or "module:function", optional
        ``score(sources, decoded)`` takes two NumPy arrays of up to 16 images of one shape, and
        returns a number for each, or their mean. It is called on this thread. All images are
        then coded at the same settings, which the first chooses.
    min_score, max_score : float, optional
        The report gives each method's smallest setting whose mean score is within these.

    Returns
    -------
    Study
        The rows of the table, and what was left out.
    """
    chosen, bounds = checked_methods(methods), (min_score, max_score)
    for name, bound in zip(("min_score", "max_score"), bounds, strict=True):
        if bound is not None and not (isinstance(bound, numbers.Real) and score is not None):
            raise OptionError(f"{name} must be a number, and needs a score function")
    decode = partial(sweeps.decode, device=device)
    scoring = None if score is None else scores.Scoring(scores.load(score), decode)
    settings: dict[str, list[Any]] = {method: [] for method in chosen if scoring}
    try:
        from gpucodec.study import report
    except ImportError:
        raise OptionError("a study needs Matplotlib: pip install 'gpucodec[study]'") from None
    folder, count = Path(out), thread_count(threads)
    entries = find_images(
        [paths] if isinstance(paths, str | os.PathLike) else paths, folder, sample, seed
    )
    api.select(device, 0)
    folder.mkdir(parents=True, exist_ok=True)
    study, sparsity, example = Study(folder / "report.html"), Sparsity(), None
    order = sorted(chosen, key=lambda name: name != "avif")  # The slowest starts first.
    tell = progress or (lambda name, error: None)
    for entry in entries:
        try:
            image = _read(entry)
        except CodecError as error:
            study.failures[entry.name] = str(error)
            tell(entry.name, str(error))
            continue
        example = example or report.Example(entry.name, image, {})
        calls: list[Callable[[], Any]] = [
            partial(sparsity.add, image),
            *(partial(_sweep, m, image, device, settings.get(m)) for m in order),
        ]
        files: list[tuple[Row, bytes]] = []
        for method, results in zip(
            [None, *order], stream_map(lambda work: work(), calls, count), strict=True
        ):
            if isinstance(results, str):
                study.omitted[f"{entry.name}: {method}"] = results
            elif method:
                files += ((own.row | {"image": entry.name}, own.data) for own in results)
                if scoring and not settings[method]:
                    settings[method] = [own.row["parameter"] for own in results]
                if example.name == entry.name:
                    example.remember(method, [own[:2] for own in results])
            if method:
                tell(f"{entry.name}: {method}", None)
        study.rows += (row for row, _ in files)
        if scoring:
            scoring.add(image, files)
    if example is None or not study.rows:
        raise CodecError(
            "nothing could be studied: "
            f"{'; '.join(f'{k}: {v}' for k, v in (study.failures | study.omitted).items())}"
        )
    places = {entry.name: i for i, entry in enumerate(entries)}
    study.rows.sort(key=lambda row: (places[row["image"]], chosen.index(row["method"])))
    if scoring:
        scoring.finish()
        study.scores = scores.by_setting(study.rows)
        study.smallest = (
            scores.smallest(study.scores, *bounds) if any(b is not None for b in bounds) else {}
        )
        write_csv(folder / "scores.csv", study.scores)
    write_csv(folder / "results.csv", study.rows)
    write_csv(folder / "sparsity.csv", sparsity.rows())
    write_csv(folder / "coefficients_needed.csv", sparsity.needed_rows())
    report.write(
        study.report,
        study.rows,
        sparsity,
        example,
        study.failures | study.omitted,
        report.Scored(study.scores, bounds),
    )
    return study


def checked_methods(methods: Sequence[str] | str | None) -> list[str]:
    """Without repeats; all of them for None."""
    listed = methods.split(",") if isinstance(methods, str) else methods or sweeps.METHODS
    return [
        validate.choice("method", name, sweeps.METHODS)
        for name in dict.fromkeys(map(str.strip, listed))
    ]


def _read(entry: Entry) -> Array:
    picture = reading.read_picture(entry.read(), MAX_PIXELS)
    if picture.frames > 1:
        raise UnsupportedError("it has several frames")
    pixels = picture.pixels
    if picture.alpha or (picture.palette is not None and pixels.shape[2] == 4):
        pixels = pixels[..., 0] if pixels.shape[2] == 2 else pixels[..., :-1]
    source = api.to_source(pixels)
    sample_ranges(CpuWorker(1), [source.pixels], [source])
    return pixels


def _sweep(method: str, image: Array, device: str, settings: Sequence[Any] | None) -> Any:
    try:
        return sweeps.run(method, image, device, settings)
    except CodecError as error:
        return str(error)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
        return f"{value:.6g}" if isinstance(value, float) and math.isfinite(value) else value

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(rows[0] if rows else ())
        writer.writerows(map(cell, row.values()) for row in rows)
