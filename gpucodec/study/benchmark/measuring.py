"""Times each stage and each codec on this machine, the CPU against the GPU."""

import importlib.util
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gpucodec
from gpucodec import api, validate
from gpucodec.backends import timing
from gpucodec.backends.arrays import as_array, to_host
from gpucodec.backends.threads import thread_count
from gpucodec.dataset.summary import Progress
from gpucodec.errors import DeviceError, OptionError
from gpucodec.study import doctor
from gpucodec.study.benchmark.tasks import Task, synthetic_photograph, tasks
from gpucodec.typing import Array, ArrayLike, PathLike


def _fetched(result: Any) -> list[Any]:
    return [to_host(item) for item in result] if isinstance(result, list) else [to_host(result)]


def _agree(first: Any, second: Any, tolerance: float) -> bool:
    if isinstance(first, bytes) and not tolerance:
        return bool(first == second)
    a, b = (gpucodec.decode(x, "cpu") if isinstance(x, bytes) else x for x in (first, second))
    return bool(gpucodec.metrics.rmse(a, b, batch=False) <= tolerance)


def _time(task: Task, batch: Array, gpu: str | None, repeats: int) -> dict[str, Any]:
    megapixels = batch.size / 3e6

    def speed(device: str, work: Callable[[], Any]) -> tuple[float, list[Any]]:
        result = _fetched(work())  # Also the warm-up.
        return megapixels / min(timing.seconds(device, work) for _ in range(repeats)), result

    row = {
        "task": task.name,
        "side": batch.shape[1],
        "batch": len(batch),
        "megapixels": megapixels,
        "gpu": None,
        "gpu_resident": None,
        "agree": None,
    }
    row["cpu"], expected = speed("cpu", lambda: task.run(task.files or batch, "cpu"))
    if gpu:
        with timing.using(gpu) as upload:
            resident = task.files or upload(batch)
            row["gpu"], moved = speed(
                gpu, lambda: _fetched(task.run(task.files or upload(batch), gpu))
            )
            row["gpu_resident"], stayed = speed(gpu, lambda: task.run(resident, gpu))
        row["agree"] = all(
            _agree(a, b, task.tolerance)
            for results in (moved, stayed)
            for a, b in zip(expected, results, strict=True)
        )
    return row


def _break_even(rows: Sequence[dict[str, Any]]) -> float | None:
    """The least work in one call from which the GPU, transfers included, always wins."""
    lost = max((row["megapixels"] for row in rows if row["gpu"] <= row["cpu"]), default=0)
    return min((row["megapixels"] for row in rows if row["megapixels"] > lost), default=None)


def bench(
    out: PathLike | None = None,
    *,
    sides: Sequence[int] = (256, 1024),
    batches: Sequence[int] = (1, 8),
    repeats: int = 3,
    image: ArrayLike | None = None,
    device: str = "cuda",
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Measure megapixels a second, best of `repeats`, and check that the devices' outputs agree.

    Parameters
    ----------
    out : path, optional
        A folder for bench.json and bench.png.
    sides : sequence of int
        Image sizes, in pixels a side.
    batches : sequence of int
        Images in one call.
    repeats : int
        The best of so many runs counts.
    image : array_like, optional
        A uint8 RGB photograph, which is tiled to each size. The default is synthetic.
    device : {"cuda", "cuda
        N", "cpu"}: The GPU, or "cpu" for none.
    threads : int, optional
        The default is every core that the process may use.
    progress : callable, optional
        Called for each task with its name, and None.

    Returns
    -------
    dict
        What bench.json holds. Without a usable GPU, its columns are None and "no_gpu" says why.
    """
    count, repeats = thread_count(threads), validate.integer("repeats", repeats, 1)
    shapes = [
        (validate.integer("a batch", n, 1), validate.integer("a side", side, 1))
        for side in sides
        for n in batches
    ]
    photo = None if image is None else to_host(as_array(image))
    if photo is not None and (photo.dtype != np.uint8 or photo.shape[2:] != (3,)):
        raise OptionError("the benchmark's image must be uint8 RGB")
    try:
        gpu, why = (
            (None, "the CPU alone was asked for")
            if device == "cpu"
            else (api.select("cuda" if device == "auto" else device, 0).name, None)
        )
    except DeviceError as error:
        gpu, why = None, str(error)
    rows = []
    for n, side in shapes:
        one = (
            synthetic_photograph(side)
            if photo is None
            else np.pad(photo, [(0, side), (0, side), (0, 0)], "symmetric")[:side, :side]
        )
        batch = np.repeat(one[None], n, 0)
        for task in tasks(batch, count):
            rows.append(_time(task, batch, gpu, repeats))
            if progress:
                progress(
                    task.name,
                    "the GPU's output differs from the CPU's"
                    if rows[-1]["agree"] is False
                    else None,
                )
    order = [row["task"] for row in rows]
    rows.sort(key=lambda row: order.index(row["task"]))
    pays = (
        {row["task"]: _break_even([r for r in rows if r["task"] == row["task"]]) for row in rows}
        if gpu
        else {}
    )
    result = {
        "machine": doctor.describe() | {"threads": count, "gpu": gpu and doctor.gpu_name(gpu)},
        "no_gpu": why,
        "unit": "megapixels a second",
        "rows": rows,
        "gpu_pays_from_megapixels": pays,
        "files": [],
    }
    if out is not None:
        _write(Path(out), result)
    return result


def _write(folder: Path, result: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    result["files"].append(str(folder / "bench.json"))
    if importlib.util.find_spec("matplotlib"):
        from gpucodec.study import charts, plotting

        with plotting.style():
            charts.speeds(result["rows"]).savefig(folder / "bench.png", dpi=110)
        result["files"].append(str(folder / "bench.png"))
    (folder / "bench.json").write_text(json.dumps(result, indent=1), encoding="utf-8")
