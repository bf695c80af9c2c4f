"""The kernels under the real compilers, and the stand-in against the real CuPy."""

import ctypes
import importlib.machinery
import json
import shutil
import subprocess

import pytest

from gpucodec.backends.cuda import records, sources
from gpucodec.backends.protocol import RULE
from tests.emulator import compiler
from tests.support import python

pytestmark = pytest.mark.gpu
needs_cupy = pytest.mark.skipif(
    not importlib.machinery.PathFinder.find_spec("cupy"), reason="CuPy is not installed"
)


@needs_cupy
@pytest.mark.parametrize("architecture", ["75", "80", "86", "89", "90", "100", "120"])
def test_nvrtc_needs_no_local_memory_and_allows_half_occupancy(architecture):
    done = python("-m", "tests.emulator.nvrtc", architecture)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)[architecture]
    assert set(found) == {
        name for file in sources.files() for name in compiler.kernel_names(sources.source(file))
    }
    assert {
        name: used
        for name, used in found.items()
        if used["local"] or used["spills"] or used["shared"] > 40 << 10 or used["registers"] > 64
    } == {}


@pytest.mark.skipif(not shutil.which("nvcc"), reason="nvcc is not installed")
@pytest.mark.parametrize("name", sources.files())
def test_each_file_compiles_alone_under_nvcc(name, tmp_path):
    done = subprocess.run(
        [
            "nvcc",
            "-std=c++17",
            "-ptx",
            "-Werror=all-warnings",
            sources.FOLDER / f"{name}.cu",
            "-o",
            tmp_path / "out",
        ],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("file", "structs"),
    [
        (
            "symbols",
            {
                "Picture": records.PICTURE,
                "Band": records.BAND,
                "Strip": records.STRIP,
                "Image": records.IMAGE,
            },
        ),
        ("resample", {"Strided": records.STRIDED, "Pass": records.PASS}),
        ("statistics", {"Sampling": records.SAMPLING, "Lattice": records.LATTICE}),
        ("gather", {"Copy": records.COPY}),
        ("jpeg_forward", {"Component": records.COMPONENT, "Frame": records.FRAME}),
    ],
)
def test_records_match_their_structs(file, structs):
    facts = {f"sizeof({name})": record.itemsize for name, record in structs.items()}
    facts |= {
        f"__builtin_offsetof({name}, {field})": record.fields[field][1]
        for name, record in structs.items()
        for field in record.names
    }
    if file == "symbols":
        facts |= {
            "sizeof(BandRule)": RULE.itemsize,
            "__builtin_offsetof(BandRule, fill_across)": RULE.fields["fill"][1],
        }
    library = compiler.load(
        f'{sources.source(file)}\nextern "C" const long facts[] = {{{", ".join(facts)}}};'
    )
    assert (
        dict(zip(facts, (ctypes.c_long * len(facts)).in_dll(library, "facts"), strict=True))
        == facts
    )


@needs_cupy
def test_the_stand_in_offers_nothing_that_cupy_lacks():
    done = python("-m", "tests.emulator.compare")
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_the_stand_in_is_strict(machine):
    import cupy
    import numpy as np

    array = cupy.zeros(4, np.float32)
    for misuse in (
        lambda: array + np.ones(4),
        lambda: np.asarray(array),
        lambda: cupy.sqrt(np.ones(4)),
        lambda: memoryview(array),
    ):
        with pytest.raises(TypeError):
            misuse()
    assert cupy.empty(4, np.uint8).get().all()
    kernel = cupy.RawModule(code=sources.source("reduce"), options=sources.OPTIONS).get_function(
        "running_sums"
    )
    with pytest.raises(AssertionError, match="takes"):
        kernel((2,), (256,), (array, 1, array, np.int32(1), array))
