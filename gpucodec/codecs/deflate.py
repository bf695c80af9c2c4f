"""Raw DEFLATE for side data, with a bound on what a damaged file can make us allocate."""

import zlib

from gpucodec.errors import CorruptError
from gpucodec.fields import Data

MOST_METADATA = 1 << 28  # Bytes in a deflated chunk.


def deflate(data: Data, dictionary: bytes = b"") -> bytes:
    """Compress `data`, which may refer back into `dictionary`."""
    coder = zlib.compressobj(9, wbits=-15, zdict=dictionary)
    return coder.compress(data) + coder.flush()


def inflate(data: Data, limit: int, dictionary: bytes = b"") -> bytes:
    """The inverse of `deflate`, if it gives at most `limit` bytes."""
    coder = zlib.decompressobj(-15, zdict=dictionary)
    try:
        raw = coder.decompress(data, limit + 1)
    except zlib.error as error:
        raise CorruptError(f"compressed side data is damaged: {error}") from error
    if len(raw) > limit or not coder.eof or coder.unused_data:
        raise CorruptError("compressed side data has the wrong length")
    return raw
