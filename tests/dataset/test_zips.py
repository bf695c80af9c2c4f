"""A zip's members are read as ranges, and equal what zipfile reads."""

import io
import random
import struct
import zipfile

import pytest

from gpucodec import CodecError, compress, decompress
from gpucodec.dataset import sources
from gpucodec.storage import open_store
from tests.support import tree, write

METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
FILES = {f"é/{i}.txt": random.Random(i).randbytes(9 * i) * i * i for i in range(12)}


class Pipe(io.BytesIO):
    """zipfile then writes each member's sizes after it."""

    def seek(self, *arguments):
        raise OSError


def zipped(files, kind=io.BytesIO):
    with zipfile.ZipFile(file := kind(), "w") as archive:
        for number, (name, data) in enumerate(files.items()):
            archive.compression = METHODS[number % 4]
            with archive.open(name, "w", force_zip64=number % 3 == 0) as member:
                member.write(data)
    return file.getvalue()


@pytest.mark.parametrize("kind", [io.BytesIO, Pipe])
def test_every_method(tmp_path, kind):
    write(tmp_path, {"in.zip": zipped(FILES, kind)})
    assert not compress(tmp_path / "in.zip", tmp_path / "out").failures
    decompress(tmp_path / "out", tmp_path / "back")
    assert tree(tmp_path / "back") == FILES


@pytest.mark.parametrize(
    ("offset", "field", "cause"),
    [
        (8, b"\1", "encrypted"),
        (10, b"\x5d", "not supported"),
        (20, struct.pack("<I", 9), "overlaps"),
    ],
)
def test_a_member_that_cannot_be_read_fails_alone(tmp_path, offset, field, cause):
    data = bytearray(zipped({"a.txt": b"one", "b.txt": b"two"}))
    start = data.index(b"PK\1\2") + offset
    data[start : start + len(field)] = field
    summary = compress(write(tmp_path, {"in.zip": bytes(data)}) / "in.zip", tmp_path / "out")
    assert list(summary.failures) == ["a.txt"]
    assert cause in summary.failures["a.txt"]
    assert tree(tmp_path / "out")["b.txt"] == b"two"


def test_damage_neither_changes_nor_hides_a_member(tmp_path):
    whole, rng, refused = zipped(FILES), random.Random(0), 0
    for _ in range(1000):
        data = bytearray(whole)
        data[rng.randrange(4, len(data))] ^= 1 << rng.randrange(8)
        (path := tmp_path / "in.zip").write_bytes(data)
        try:
            assert {own.read() for own in sources.entries(open_store(path))} == {*FILES.values()}
        except CodecError:
            refused += 1
    assert refused > 500
