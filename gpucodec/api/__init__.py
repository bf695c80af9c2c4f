"""The functions on images and files in memory: `encode`, `decode`, `imread`, the named methods.

`reading`, `metadata` and `methods` bring other libraries or every stage with them, so they are not
imported here.
"""

from gpucodec.api.decoding import decode, decode_batch, decode_blobs, decode_on, unpack
from gpucodec.api.devices import select
from gpucodec.api.encoding import (
    as_codec,
    encode,
    encode_batch,
    encode_sources,
    repack,
    split_batch,
    to_source,
)

__all__ = [
    "as_codec",
    "decode",
    "decode_batch",
    "decode_blobs",
    "decode_on",
    "encode",
    "encode_batch",
    "encode_sources",
    "repack",
    "select",
    "split_batch",
    "to_source",
    "unpack",
]
