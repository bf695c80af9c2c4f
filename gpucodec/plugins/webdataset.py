"""Decodes the members of our shards for WebDataset."""

from gpucodec.api import reading
from gpucodec.backends.protocol import Array
from gpucodec.formats.recognise import format_of
from gpucodec.validate import MAX_PIXELS


def webdataset_decoder(key: str, data: bytes) -> Array | None:
    """A handler for WebDataset's `decode`: gives each ".gpc" or ".jpg" member as its upright
    picture.
    """
    if key.rpartition(".")[2] not in ("gpc", "jpg") or format_of(data) not in ("gpc", "JPEG"):
        return None
    return reading.read_picture(data, MAX_PIXELS, 1).pixels
