"""The SHA-256 of many files in one call, on threads that never wait for the interpreter lock."""

import ctypes
import hashlib
import importlib
from collections.abc import Sequence
from functools import cache

from gpucodec.native import core


@cache
def _openssl() -> int | None:
    """The address of SHA256 in the library that hashlib has loaded, if that is a shared one."""
    try:
        function = ctypes.CDLL(importlib.import_module("_hashlib").__file__).SHA256
    except (ImportError, AttributeError, OSError):
        return None
    return ctypes.cast(function, ctypes.c_void_p).value


def sha256_all(parts: Sequence[bytes], threads: int) -> bytes:
    """The digests, end to end."""
    if address := _openssl():
        return core.sha256_all(address, parts, threads)
    return b"".join(hashlib.sha256(part).digest() for part in parts)
