"""Gives each image in a class a `.cls` file that holds the class's number, as WebDataset has it."""

from collections.abc import Iterable, Iterator, Sequence

from gpucodec.dataset import names
from gpucodec.dataset.classes import Classes, looks_like_splits
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.outputs import Change, samples
from gpucodec.dataset.policy import LABEL
from gpucodec.dataset.sources import digest
from gpucodec.dataset.transcode import Outcome
from gpucodec.formats.recognise import has_image_suffix

_MOST_DIGITS = 6


def _is_image(record: Record | None) -> bool:
    return bool((record or {}).get("kept", "copied") != "copied")


class Labeller:
    """Classes keep the numbers of `earlier` runs, and new ones follow. Splits share them.

    Attributes
    ----------
    classes : list of str
        By number.
    """

    def __init__(
        self, sources: Iterable[str], records: Iterable[Record], earlier: Sequence[str], root: str
    ) -> None:
        folders = {name.rpartition("/")[0] for name in sources if has_image_suffix(name)}
        labels = {}  # The size and hash of one in each folder.
        for record in records:
            folder = record["name"].rpartition("/")[0]
            if _is_image(record):
                folders.add(folder)
            elif record.get("why") == LABEL:
                labels[folder] = record["size"], record["sha256"]
        self._found, self._root = Classes(folders), root
        if looks_like_splits(self._found.names):
            self._found = Classes(folders, self._found.names[0])
        earlier = earlier or self._as_labelled(labels)
        self.classes = [*earlier, *(name for name in self._found.names if name not in set(earlier))]
        self._numbers: dict[str | None, int] = {name: i for i, name in enumerate(self.classes)}

    def _as_labelled(self, labels: dict[str, tuple[int, str]]) -> list[str]:
        """The order that stored labels give the classes, for a manifest that has been rebuilt."""
        digits = min(max((size for size, _ in labels.values()), default=0), _MOST_DIGITS)
        numbers = {digest([b"%d" % number]): number for number in range(10**digits)}
        found = {self._found.of(folder): numbers.get(own) for folder, (_, own) in labels.items()}
        pairs = [(number, name) for name, number in found.items() if name and number is not None]
        return [name for _, name in sorted(pairs)]

    def labelled(self, changes: Iterable[Change]) -> Iterator[Change]:
        """A sample that has a `.cls` file of its own keeps that."""
        for stem, family, series in samples.families(changes):
            name = stem + ".cls"
            number = self._numbers.get(self._found.of(stem.rpartition("/")[0]))
            old = next((own for own in family if own.name.lower() == name.lower()), None)
            is_ours = not old or (not old.entry and (old.earlier or {}).get("why") == LABEL)
            images = [own for own in family if _is_image(own.outcome.record)]
            if series or not (is_ours and images) or number is None or names.fitted(name) != name:
                yield from family
                continue
            yield self._label(name, str(number).encode(), old)
            yield from (own for own in family if own is not old)

    def _label(self, name: str, text: bytes, old: Change | None) -> Change:
        own = digest([text])
        if (
            old
            and old.outcome.record
            and not old.outcome.error
            and old.outcome.record["output_sha256"] == own
        ):
            return old
        record = {
            "name": name,
            "size": len(text),
            "sha256": own,
            "root": self._root,
            "kept": "copied",
        }
        record |= {"why": LABEL, "bytes": len(text), "output_sha256": own}
        return Change(name, None, old.earlier if old else None, Outcome(record, text))
