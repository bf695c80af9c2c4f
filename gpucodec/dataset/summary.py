"""What a run over a data set did."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, runtime_checkable

# Called for each file with its name, and the cause if it failed.
Progress: TypeAlias = Callable[[str, str | None], None]


_EXAMPLES = 5  # Names that a warning lists.


@runtime_checkable
class Watcher(Protocol):
    """A progress callback that also hears of each file as it is coded, before it is safe."""

    def advance(self) -> None: ...


def cause_of(error: BaseException | str) -> str:
    """The words for one file's failure."""
    return "there is not enough memory for it" if isinstance(error, MemoryError) else str(error)


@dataclass
class Summary:
    """The result of `compress`, `decompress` or `verify`.

    Attributes
    ----------
    files : int
        All that were looked at, failures included.
    kept : Counter
        How many are "encoded", "repacked", "stored" as they were, or "copied" as no images.
    skipped : int
        Done already by an earlier run. They are in the other totals too.
    failures : dict
        The cause, by name.
    bytes_in, bytes_out : int
    pixels : int
        In the images that this run worked on.
    seconds : float
    devices : set of str
    lowest_psnr, mean_psnr : float or None
        Over the images that are not exact.
    warnings : list of str
        What did not fail, but should be known before the sources are deleted.
    """

    files: int = 0
    kept: Counter[str] = field(default_factory=Counter)
    skipped: int = 0
    failures: dict[str, str] = field(default_factory=dict)
    bytes_in: int = 0
    bytes_out: int = 0
    pixels: int = 0
    seconds: float = 0
    devices: set[str] = field(default_factory=set)
    lowest_psnr: float | None = None
    mean_psnr: float | None = None
    _lossy: int = field(default=0, repr=False)
    warnings: list[str] = field(default_factory=list, kw_only=True)
    _notes: dict[str, tuple[int, list[str]]] = field(default_factory=dict, repr=False, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle lacks the newer fields."""
        vars(self).update(vars(Summary()) | state)

    @property
    def ratio(self) -> float | None:
        """Bytes in over bytes out."""
        return self.bytes_in / self.bytes_out if self.bytes_out else None

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints.

        Returns
        -------
        dict
            The totals as plain numbers and text, with lists of failures and warnings.
        """
        return {
            "files": self.files,
            **{kind: self.kept[kind] for kind in ("encoded", "repacked", "stored", "copied")},
            "skipped": self.skipped,
            "failed": len(self.failures),
            "bytes_in": self.bytes_in,
            "bytes_out": self.bytes_out,
            "ratio": self.ratio,
            "lowest_psnr": self.lowest_psnr,
            "mean_psnr": self.mean_psnr,
            "seconds": self.seconds,
            "megapixels_per_second": self.pixels / 1e6 / self.seconds if self.seconds else 0,
            "device": ", ".join(sorted(self.devices - {""})) or "cpu",
            "failures": [{"name": name, "error": error} for name, error in self.failures.items()],
            "warnings": list(self.warnings),
        }

    def _add(self, kept: str, bytes_in: int, bytes_out: int, psnr: float | None = None) -> None:
        self.files += 1
        self.kept[kept] += 1
        self.bytes_in += bytes_in
        self.bytes_out += bytes_out
        if psnr is not None and math.isfinite(psnr):
            self._lossy += 1
            self.lowest_psnr = psnr if self.lowest_psnr is None else min(self.lowest_psnr, psnr)
            self.mean_psnr = (self.mean_psnr or 0) + (psnr - (self.mean_psnr or 0)) / self._lossy

    def _fail(self, name: str, cause: str) -> None:
        self.files += 1
        self.failures[name] = cause

    def _fault(self, name: str, cause: str, progress: Progress | None) -> None:
        """A failure of the data set's own structure, if there is a `cause`."""
        if cause:
            self.failures[name] = cause
            if progress:
                progress(name, cause)

    def _note(self, reason: str, name: str) -> None:
        """Files with one reason, up to any colon, share a warning."""
        reason = reason.partition(": ")[0]
        count, examples = self._notes.get(reason, (0, []))
        self._notes[reason] = count + 1, [*examples, name][:_EXAMPLES]

    def _end(self, started: float) -> None:
        for reason, (count, examples) in self._notes.items():
            listed = ", ".join(examples) + ", ..." * (count > len(examples))
            self.warnings.append(f"{count:,} file{'s' * (count > 1)}: {reason} ({listed})")
        self._notes = {}
        self.seconds = time.perf_counter() - started
