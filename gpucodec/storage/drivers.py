"""Requests through fsspec.

Its file systems cache listings, retry by themselves, and in places report a failure as a missing
file. Nor do they survive a fork. So each process makes its own, with no cache, and for S3 and HTTP
asks through their sessions directly.
"""

import errno
import os
import re
import secrets
import threading
from html import unescape
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from gpucodec.errors import OptionError
from gpucodec.storage.requests import ABSENT, Changed, Driver, Listing, Object, Refused

CONNECTIONS = 32
_MOST_PUT = 1 << 32  # Bytes. S3 takes more only in parts.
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


def _whole(data: bytes, offset: int, size: int, found: Object) -> tuple[bytes, Object]:
    if len(data) != max(min(size, found.size - offset), 0):
        raise OSError(errno.EIO, "an answer was cut short")
    return data, found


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
        return _whole(bytes(data), offset, size, found)

    def put(self, key: str, content: bytes | Path, replaces: str | None) -> str:
        fs = self._fs
        try:  # Not in one step with the writing, but it catches all except a close race.
            present = (
                (self.find(key) or Object(0, ABSENT)).version if replaces is not None else None
            )
        except FileNotFoundError:
            present = ABSENT
        if present != replaces:
            raise Changed(key)
        first = key if self._whole_at_once else f"{key}.{secrets.token_hex(4)}.part"
        if first != key:
            fs.makedirs(key.rpartition("/")[0], exist_ok=True)
        if isinstance(content, bytes):
            fs.pipe_file(first, content)
        else:
            fs.put_file(str(content), first)
        if first != key:
            fs.mv(first, key)
        return self._object(fs.info(key)).version

    def delete(self, key: str) -> None:
        self._fs.rm_file(key)


class S3(Driver):
    """With conditional writes, unless the server says that it has none."""

    def __init__(self, fs: Any) -> None:
        self._fs, self._conditional = fs, True
        fs.retries = 1  # Its own would send the rest of a file that has been read in part.

    def _call(self, method: str, key: str, **fields: Any) -> Any:
        from fsspec.asyn import sync

        async def call() -> Any:
            answer = await self._fs._call_s3(method, self._fs.req_kw, Bucket=bucket, **fields)
            if body := answer.get("Body"):
                try:
                    answer["Body"] = await body.read()
                finally:
                    body.close()
            return answer

        bucket, _, name = key.partition("/")
        fields |= (
            {"Prefix": name + "/" * bool(name)} if method == "list_objects_v2" else {"Key": name}
        )
        try:
            return sync(self._fs.loop, call)
        except Exception as error:
            answer = getattr(error.__cause__ or error, "response", None) or {}
            status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
            code = answer.get("Error", {}).get("Code")
            if code == "NoSuchBucket":
                raise Refused(errno.EIO, f"there is no bucket called {bucket}") from None
            if status == 412 or (status == 404 and "IfMatch" in fields):
                raise Changed(key) from None
            if status == 416:
                raise EOFError from None
            if status == 501:
                raise NotImplementedError("the server does not offer that") from None
            if (status == 400 and code != "RequestTimeout") or "Credentials" in type(
                error
            ).__name__:
                raise Refused(errno.EINVAL, str(error)) from None
            raise

    def find(self, key: str) -> Object | None:
        try:
            if "/" in key:
                answer = self._call("head_object", key)
                return Object(answer["ContentLength"], answer["ETag"])
        except FileNotFoundError:
            if not self._call("list_objects_v2", key, MaxKeys=1).get("Contents"):
                raise
        return None

    def page(self, folder: str, token: str) -> tuple[Listing, str]:
        fields = {"ContinuationToken": token} if token else {}
        answer = self._call("list_objects_v2", folder, Delimiter="/", **fields)
        files = {
            own["Key"].rpartition("/")[2]: Object(own["Size"], own["ETag"])
            for own in answer.get("Contents", ())
        }
        files.pop("", None)  # What a console leaves to stand for a folder.
        folders = {
            own["Prefix"][:-1].rpartition("/")[2] for own in answer.get("CommonPrefixes", ())
        }
        return Listing(files, folders), answer["NextContinuationToken"] if answer[
            "IsTruncated"
        ] else ""

    def get(self, key: str, offset: int, size: int) -> tuple[bytes, Object]:
        try:
            answer = self._call("get_object", key, Range=f"bytes={offset}-{offset + size - 1}")
        except EOFError:
            return _whole(b"", offset, size, self.find(key) or Object(0, ABSENT))
        total = str(answer.get("ContentRange") or answer["ContentLength"]).rpartition("/")[2]
        return _whole(answer["Body"], offset, size, Object(int(total), answer["ETag"]))

    def put(self, key: str, content: bytes | Path, replaces: str | None) -> str:
        if isinstance(content, Path) and content.stat().st_size > _MOST_PUT:
            self._fs.put_file(str(content), key)
            return (self.find(key) or Object(0, ABSENT)).version
        fields = {"IfMatch": replaces} if replaces else {"IfNoneMatch": "*"}
        fields = fields if self._conditional and replaces is not None else {}
        try:
            if isinstance(content, bytes):
                return str(self._call("put_object", key, Body=content, **fields)["ETag"])
            with content.open("rb") as file:
                size = content.stat().st_size
                return str(
                    self._call("put_object", key, Body=file, ContentLength=size, **fields)["ETag"]
                )
        except NotImplementedError:
            if not fields:
                raise
        self._conditional = False
        return self.put(key, content, replaces)

    def delete(self, key: str) -> None:
        self._call("delete_object", key)


class Http(Driver):
    """For reading. A folder is what has a manifest, or an index page with links."""

    MANIFEST = "gpucodec-manifest.jsonl"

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
            self._ask(self.MANIFEST, 0, 1)
        return None

    def page(self, folder: str, token: str) -> tuple[Listing, str]:
        listing = Listing({}, set())
        if folder.rpartition("/")[2] == ".gpucodec":  # The manifest says if its run is unfinished.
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
        return _whole(data, offset, size, found)

    def put(self, key: str, content: bytes | Path, replaces: str | None) -> str:
        raise Refused(errno.EROFS, "HTTP is for reading only")

    def delete(self, key: str) -> None:
        raise Refused(errno.EROFS, "HTTP is for reading only")
