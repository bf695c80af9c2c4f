"""Small parts of a run, against the standard library."""

import posixpath
import random

import pytest

from gpucodec.dataset import names, sorting, tars


def random_names(count):
    rng = random.Random(0)
    return ["".join(rng.choices("ab../-é ", k=rng.randrange(1, 9))) for _ in range(count)]


def test_names_are_split_and_ordered_as_in_release_1():
    def released(name):
        *folders, base = name.split("/")
        return [*((1, folder, "") for folder in folders), (0, *posixpath.splitext(base))]

    found = random_names(5000)
    assert list(map(names.split, found)) == list(map(posixpath.splitext, found))
    assert sorted(found, key=names.order) == sorted(found, key=released)


@pytest.mark.parametrize("count", [0, 6, 7, 8, 500])
def test_sorting_on_disk_is_stable(monkeypatch, count):
    monkeypatch.setattr(sorting, "_HELD", 7)
    assert list(sorting.sorted_on_disk(random_names(count), len)) == sorted(
        random_names(count), key=len
    )


def test_our_tar_headers_are_those_of_tarfile():
    for length in range(1100):
        arguments = "ab/c."[length % 5] * (1 + length % 103), 7 ** (length % 13), "x" * length
        assert tars.header(*arguments) == tars._from_library(*arguments)
        assert tars.header_size(*arguments) == len(tars.header(*arguments))
