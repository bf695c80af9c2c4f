"""Requests through fsspec: a file for each kind of driver.

Its file systems cache listings, retry by themselves, and in places report a failure as a missing
file. Nor do they survive a fork. So each process makes its own, with no cache, and for S3 and HTTP
uses their clients directly.
"""

import os
import re
import threading
from typing import Any

from gpucodec.errors import OptionError
from gpucodec.storage.drivers.generic import Generic
from gpucodec.storage.drivers.http import Http
from gpucodec.storage.drivers.s3 import S3
from gpucodec.storage.protocol import CONNECTIONS
from gpucodec.storage.requests import Driver

_WHOLE_AT_ONCE = ("gs", "gcs", "abfs", "abfss", "az", "oci", "oss", "memory")
_PACKAGES = {"s3": "'gpucodec[s3]'", "s3a": "'gpucodec[s3]'", "gs": "gcsfs", "gcs": "gcsfs"}
_PACKAGES |= dict.fromkeys(("abfs", "abfss", "az"), "adlfs") | {"hf": "huggingface_hub"}
_PACKAGES |= dict.fromkeys(("http", "https"), "'fsspec[http]'")
_made: dict[tuple[int, str, str], tuple[Driver, str]] = {}
_lock = threading.Lock()


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_after_fork)


def connect(url: str, options: dict[str, Any]) -> tuple[Driver, str]:
    """This process's driver for a URL, and the URL's key there."""
    with _lock:
        if (known := (os.getpid(), url, repr(options))) not in _made:
            _made[known] = _connect(url, options)
        return _made[known]


def _connect(url: str, options: dict[str, Any]) -> tuple[Driver, str]:
    scheme = re.split("[:]", url)[0].lower()
    options = {"skip_instance_cache": True, "use_listings_cache": False} | options
    if scheme in ("s3", "s3a"):
        settings = {"max_pool_connections": CONNECTIONS, "retries": {"total_max_attempts": 1}}
        options["config_kwargs"] = settings | options.get("config_kwargs", {})
    try:
        import fsspec

        fs, key = fsspec.core.url_to_fs(url, **options)
    except ImportError as error:
        advice = f"pip install {_PACKAGES[scheme]}" if scheme in _PACKAGES else None
        advice = advice or ("pip install fsspec" if error.name == "fsspec" else str(error))
        raise OptionError(f"{scheme}:// needs its driver: {advice}") from None
    if scheme in ("http", "https"):
        base, mark, query = key.partition("?")
        return Http(fs, base.rstrip("/"), mark + query), ""
    is_s3 = scheme in ("s3", "s3a")
    return S3(fs) if is_s3 else Generic(fs, scheme in _WHOLE_AT_ONCE), key.rstrip("/")
