"""The functions on images and files in memory: `encode`, `decode`, `imread`, the named methods.

`reading`, `metadata` and `methods` bring other libraries or every stage with them, so they are not
imported here.
"""

from gpucodec.api.blobs import decode_on
from gpucodec.api.decoding import decode, decode_batch, decode_blobs, unpack
from gpucodec.api.devices import select
from gpucodec.api.encoding import (
    as_codec,
    encode,
    encode_batch,
    encode_sources,
    repack,
    source_of,
    split_batch,
    to_source,
    writes_jpeg,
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
    "source_of",
    "split_batch",
    "to_source",
    "unpack",
    "writes_jpeg",
]
