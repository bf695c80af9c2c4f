"""Takes the tars, zips and Parquet files of a folder as folders."""

from collections.abc import Iterator

from gpucodec.dataset import names
from gpucodec.dataset.sources import archives, parquet
from gpucodec.dataset.sources.entry import Entry
from gpucodec.errors import OptionError

_SUFFIXES = (".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz", ".zip", ".parquet")


def is_named_so(name: str) -> bool:
    """Whether its suffix is one of theirs. Those of the Finder's notes on them do not count."""
    return name.lower().endswith(_SUFFIXES) and not name.rpartition("/")[2].startswith("._")


def opens(entry: Entry) -> bool:
    """One that cannot be read opens too, and so is reported."""
    if entry.error or not is_named_so(entry.name):
        return False
    try:
        return not _is_parquet(entry) or parquet.has_images(entry.store, entry.path)
    except OptionError:
        raise
    except Exception:  # pyarrow has errors of its own.
        return True


def _is_parquet(entry: Entry) -> bool:
    return entry.name.lower().endswith(".parquet")


def _rows(whole: Entry) -> Iterator[Entry]:
    for group in range(parquet.count_groups(whole.store, whole.path)):
        files = parquet.files_in(whole.store, whole.path, whole.stamp, group)
        sizes = [(name, len(data), i) for i, (name, data) in enumerate(files)]
        del files
        rivals = names.with_rivals([name for name, _, _ in sizes])
        for name, size, i in sorted(sizes, key=lambda own: names.order(own[0])):
            yield whole._replace(
                name=name, size=size, member=i, row_group=group, rivalled=name in rivals
            )


def members(whole: Entry, scratch: str, prefix: str) -> Iterator[Entry]:
    """In `names.order`. Damage gives an entry "~", with the error, which comes after any rows."""
    try:
        found = (
            _rows(whole)
            if _is_parquet(whole)
            else archives.members(whole.store, whole.path, scratch)
        )
        for entry in found:
            yield entry._replace(name=prefix + entry.name)
    except (OptionError, MemoryError):
        raise
    except Exception as error:  # The same holds for each library.
        cause = getattr(error, "strerror", None) or error
        yield Entry(
            prefix + "~", whole.store, whole.path, error=f"the archive cannot be read: {cause}"
        )
