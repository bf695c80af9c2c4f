"""Requests to S3, through the client that s3fs has set up."""

import contextlib
import errno
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gpucodec.storage.requests import ABSENT, Changed, Driver, Listing, Object, Refused, whole

_MOST_PUT = 1 << 32  # Bytes. S3 takes more only in parts.


class S3(Driver):
    """With conditional writes, unless the server says that it has none."""

    part_size = 1 << 26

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
            lacks_credentials = "Credentials" in type(error).__name__
            if lacks_credentials or (status == 400 and code != "RequestTimeout"):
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
        token = answer["NextContinuationToken"] if answer["IsTruncated"] else ""
        return Listing(files, folders), token

    def get(self, key: str, offset: int, size: int) -> tuple[bytes, Object]:
        try:
            answer = self._call("get_object", key, Range=f"bytes={offset}-{offset + size - 1}")
        except EOFError:
            return whole(b"", offset, size, self.find(key) or Object(0, ABSENT))
        total = str(answer.get("ContentRange") or answer["ContentLength"]).rpartition("/")[2]
        return whole(answer["Body"], offset, size, Object(int(total), answer["ETag"]))

    def _send(self, method: str, key: str, content: bytes | Path, **fields: Any) -> str:
        if isinstance(content, bytes):
            return str(self._call(method, key, Body=content, **fields)["ETag"])
        with content.open("rb") as file:
            size = content.stat().st_size
            return str(self._call(method, key, Body=file, ContentLength=size, **fields)["ETag"])

    def _replacing(self, version: str, write: Callable[..., str]) -> str:
        if self._conditional:
            with contextlib.suppress(NotImplementedError):
                return write(IfMatch=version) if version else write(IfNoneMatch="*")
            self._conditional = False
        return write()

    def put(self, key: str, content: bytes | Path, replaces: str) -> str:
        if isinstance(content, Path) and content.stat().st_size > _MOST_PUT:
            self._fs.put_file(str(content), key)
            return (self.find(key) or Object(0, ABSENT)).version
        return self._replacing(replaces, partial(self._send, "put_object", key, content))

    def begin(self, key: str, spare: str) -> str:
        return str(self._call("create_multipart_upload", key)["UploadId"])

    def add(self, key: str, upload: str, number: int, part: bytes | Path) -> str:
        return self._send("upload_part", key, part, UploadId=upload, PartNumber=number)

    def finish(self, key: str, upload: str, tags: Sequence[str], replaces: str) -> str:
        parts = [{"PartNumber": number, "ETag": tag} for number, tag in enumerate(tags, 1)]
        fields = {"UploadId": upload, "MultipartUpload": {"Parts": parts}}

        def complete(**condition: str) -> str:
            return str(self._call("complete_multipart_upload", key, **fields, **condition)["ETag"])

        return self._replacing(replaces, complete)

    def abort(self, key: str, upload: str) -> None:
        self._call("abort_multipart_upload", key, UploadId=upload)

    def delete(self, key: str) -> None:
        self._call("delete_object", key)
