"""Requests to a web server, through the client that fsspec has set up."""

import errno
import os
import re
from html import unescape
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from gpucodec.storage.protocol import MANIFEST, STATE
from gpucodec.storage.requests import Driver, Listing, Object, Refused, whole


class Http(Driver):
    """For reading. A folder is what has a manifest, or an index page with links."""

    def __init__(self, fs: Any, base: str, query: str) -> None:
        self._fs, self._base, self._query = fs, base, query

    def _ask(self, key: str, offset: int, size: int | None) -> tuple[bytes, Object, bool]:
        """The bytes, the object, and whether it is a web page. With no size, it takes them all."""
        from fsspec.asyn import sync

        async def ask() -> tuple[bytes, Object, bool]:
            options = dict(self._fs.kwargs)
            headers = {**options.pop("headers", {}), "Accept-Encoding": "identity"}
            headers |= {"Range": f"bytes={offset}-{offset + size - 1}"} if size else {}
            url = self._base + quote(os.fsencode("/" * bool(key) + key)) + self._query
            async with (await self._fs.set_session()).get(
                url, headers=headers, **options
            ) as answer:
                return await self._taken(answer, offset, size)

        found: tuple[bytes, Object, bool] = sync(self._fs.loop, ask)
        return found

    @staticmethod
    async def _taken(answer: Any, offset: int, size: int | None) -> tuple[bytes, Object, bool]:
        status, headers = answer.status, answer.headers
        if status in (404, 410):
            raise FileNotFoundError
        if status not in (200, 206, 416):
            kind = PermissionError if status in (401, 403) else OSError
            kind = (
                Refused if kind is OSError and status < 500 and status not in (408, 429) else kind
            )
            raise kind(errno.EIO, f"the server answered {status} {answer.reason}")
        total = headers.get("Content-Range", "").rpartition("/")[2] or answer.content_length
        if status == 416:
            data, total = b"", headers.get("Content-Range", "").rpartition("/")[2] or 0
        elif status == 206 or not size or total is None:
            data = await answer.read()
            total = total or len(data)
            data = data[offset : offset + size] if size and status == 200 else data
        else:  # The server ignores ranges.
            data = (await answer.content.readexactly(min(offset + size, int(total))))[offset:]
        version = headers.get("ETag") or f"{total} {headers.get('Last-Modified', '')}"
        return data, Object(int(total), version), answer.content_type == "text/html"

    def find(self, key: str) -> Object | None:
        try:
            _, found, is_page = self._ask(key, 0, 1)
            if not is_page or (self._base + key).lower().endswith((".html", ".htm")):
                return found
        except (FileNotFoundError, PermissionError):
            if key:
                raise
            self._ask(MANIFEST, 0, 1)
        return None

    def page(self, folder: str, token: str) -> tuple[Listing, str]:
        listing = Listing({}, set())
        if folder.rpartition("/")[2] == STATE:  # The manifest says if its run is unfinished.
            return listing, ""
        text = self._ask(folder + "/" * bool(folder), 0, None)[0].decode(errors="replace")
        for link in re.findall(r"""href=["'](?:\./)?([^"'/?#:]+/?)["']""", text, re.I):
            name = unquote(unescape(link), errors="surrogateescape")
            if name.rstrip("/") in (".", "..") or "/" in name[:-1]:
                continue
            if (
                found := None
                if name.endswith("/")
                else self.find(folder + "/" * bool(folder) + name)
            ):
                listing.files[name] = found
            else:
                listing.folders.add(name.rstrip("/"))
        return listing, ""

    def get(self, key: str, offset: int, size: int) -> tuple[bytes, Object]:
        data, found, _ = self._ask(key, offset, size)
        return whole(data, offset, size, found)

    def put(self, key: str, content: bytes | Path, replaces: str) -> str:
        raise Refused(errno.EROFS, "HTTP is for reading only")

    def delete(self, key: str) -> None:
        raise Refused(errno.EROFS, "HTTP is for reading only")
