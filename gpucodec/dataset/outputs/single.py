"""Files that no manifest lists: the output of one image, and what `decompress` restores."""

from gpucodec.dataset.sources import Entry, digest
from gpucodec.errors import CodecError
from gpucodec.storage import Store


def require_free(store: Store, name: str, own_digest: str, overwrite: bool) -> None:
    """Raise CodecError if a different file has this name."""
    status = None if overwrite else store.status(name)
    if status and (
        status.kind != "file"
        or digest(Entry(name, store, name, status.size).pieces()) != own_digest
    ):
        raise CodecError(
            f"{store.describe(name)} exists already, with other contents; --overwrite replaces it"
        )
