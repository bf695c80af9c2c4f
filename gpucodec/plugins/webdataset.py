"""Decodes the members of our shards for WebDataset."""

from gpucodec.api import reading
from gpucodec.formats.recognise import format_of
from gpucodec.typing import Array
from gpucodec.validate import MAX_PIXELS


def webdataset_decoder(key: str, data: bytes) -> Array | None:
    """A handler for WebDataset's `decode`: gives each ".gpc" or ".jpg" member as its upright
    picture.

    Parameters
    ----------
    key : str
        The member's suffix, or its whole name.
    data : bytes
        Its contents.

    Returns
    -------
    numpy.ndarray or None
        None for any other member, so that the next handler gets it.
    """
    if key.rpartition(".")[2] not in ("gpc", "jpg") or format_of(data) not in ("gpc", "JPEG"):
        return None
    return reading.read_picture(data, MAX_PIXELS, 1).pixels
