"""What has been released must keep working.

Add to the golden files and the interface, and never change what is there. A better encoder may
change only the hashes of what it writes.
"""

import inspect
import json
import os
from pathlib import Path

import pytest
import typer

import gpucodec
from gpucodec import cli
from tests.golden import cases
from tests.support import assert_same, python, tree


@pytest.mark.parametrize("name", [name for name in cases.names() if "large" not in name])
def test_small_files(device, name):
    cases.check(name, device)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", [name for name in cases.names() if "large" in name])
def test_large_files(name, threads):
    cases.check(name, "cpu", threads)


@pytest.mark.parametrize("name", cases.CLOSE)
def test_classical_methods(device, name):
    cases.check_close(name, device)


def test_the_portable_build_gives_the_same_hashes():
    done = python("-m", "tests.golden.cases", env=os.environ | {"GPUCODEC_SIMD": "baseline"})
    assert "match under baseline" in done.stdout, done.stderr


@pytest.mark.parametrize("layout", ["folder", "shards"])
def test_stored_data_sets(layout, tmp_path):
    stored, sources = cases.FOLDER / layout, cases.FOLDER / "sources"
    assert not gpucodec.verify(stored, sources).failures
    assert not gpucodec.decompress(stored, tmp_path).failures
    assert tree(tmp_path)["b/label.txt"] == tree(sources)["b/label.txt"]
    dataset = gpucodec.Dataset(stored)
    assert dataset.names == [
        "a/alpha.png",
        "a/palette.png",
        "b/bilevel.png",
        "b/frames.gif",
        "b/turned.jpg",
    ]
    assert [cases.digest(image.tobytes()) for image in dataset] == (
        cases.FOLDER / "data-set.txt"
    ).read_text().split()
    assert_same(dataset[3], gpucodec.imread(sources / "b" / "frames.gif"))


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [
        p.replace(
            annotation=p.empty,
            default="..."
            if isinstance(p.default, tuple) or "factory" in repr(p.default)
            else p.default,
        )
        for p in parameters
        if p.name[0] != "_"
    ]
    return str(inspect.Signature(plain))


def surface():
    found = {}
    for module in (
        gpucodec,
        *(
            getattr(gpucodec, name)
            for name in ("entropy", "metrics", "quantize", "stages", "study", "transforms")
        ),
    ):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[path] = (
                signature(value)
                if callable(value) and not is_error
                else value.__base__.__name__
                if is_error
                else ""
            )
            for method, function in (
                inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else ()
            ):
                if method[0] != "_" and (
                    module is not gpucodec.stages or name in ("Stage", "Notes")
                ):
                    found[f"{path}.{method}"] = signature(function)
    found |= {f"method {name}": "" for name in gpucodec.METHODS}
    for name, command in typer.main.get_command(cli.app).commands.items():
        found[f"gpucodec {name}"] = " ".join(parameter.opts[0] for parameter in command.params)
    return found


def test_public_names_and_signatures():
    assert surface() == json.loads(Path(cases.FOLDER, "interface.json").read_text())
