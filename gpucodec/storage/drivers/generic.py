"""Requests to any file system that fsspec knows."""

import errno
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpucodec.storage.requests import ABSENT, Changed, Driver, Listing, Object, Refused, whole


class Generic(Driver):
    """Any file system. One whose files do not appear whole gets them under another name first."""

    def __init__(self, fs: Any, whole_at_once: bool) -> None:
        self._fs, self._whole_at_once = fs, whole_at_once

    @staticmethod
    def _object(info: dict[str, Any]) -> Object:
        names = ("generation", "etag", "ETag", "mtime", "last_modified", "blob_id", "created")
        stamp = next((info[name] for name in names if info.get(name)), "")
        if hasattr(stamp, "timestamp"):
            stamp = stamp.timestamp()
        return Object(int(info["size"] or 0), f"{info['size']} {stamp}")

    def find(self, key: str) -> Object | None:
        info = self._fs.info(key)
        return None if info["type"] == "directory" else self._object(info)

    def page(self, folder: str, token: str) -> tuple[Listing, str]:
        listing = Listing({}, set())
        self._fs.invalidate_cache(folder)
        for info in self._fs.ls(folder, detail=True):
            if (key := info["name"].strip("/")) != folder.strip("/"):
                name = key.rpartition("/")[2]
                if info["type"] == "directory":
                    listing.folders.add(name)
                else:
                    listing.files[name] = self._object(info)
        return listing, ""

    def get(self, key: str, offset: int, size: int) -> tuple[bytes, Object]:
        if (found := self.find(key)) is None:
            raise Refused(errno.EISDIR, "it is a folder")
        end = min(offset + size, found.size)
        data = self._fs.cat_file(key, start=offset, end=end) if offset < end else b""
        return whole(bytes(data), offset, size, found)

    def _require(self, key: str, version: str) -> None:
        """Not in one step with the writing, but it catches all except a close race."""
        try:
            present = (self.find(key) or Object(0, ABSENT)).version
        except FileNotFoundError:
            present = ABSENT
        if present != version:
            raise Changed(key)

    def _write(self, key: str, content: bytes | Path) -> None:
        if not self._whole_at_once:
            self._fs.makedirs(key.rpartition("/")[0], exist_ok=True)
        if isinstance(content, bytes):
            self._fs.pipe_file(key, content)
        else:
            self._fs.put_file(str(content), key)

    def _version(self, key: str) -> str:
        return self._object(self._fs.info(key)).version

    def put(self, key: str, content: bytes | Path, replaces: str) -> str:
        self._require(key, replaces)
        first = key if self._whole_at_once else f"{key}.{secrets.token_hex(4)}.part"
        self._write(first, content)
        if first != key:
            self._fs.mv(first, key)
        return self._version(key)

    def begin(self, key: str, spare: str) -> str:
        return spare

    def add(self, key: str, upload: str, number: int, part: bytes | Path) -> str:
        self._write(upload, part)
        return ""

    def finish(self, key: str, upload: str, tags: Sequence[str], replaces: str) -> str:
        self._require(key, replaces)
        if self._whole_at_once:  # The store copies it within itself. `mv` would expand patterns.
            self._fs.cp_file(upload, key)
            self._fs.rm_file(upload)
        else:
            self._fs.mv(upload, key)
        return self._version(key)

    def delete(self, key: str) -> None:
        self._fs.rm_file(key)
