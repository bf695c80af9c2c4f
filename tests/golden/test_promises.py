"""Programs written against release 1, and objects that it pickled, keep working."""

import ast
import importlib
import inspect
import json
import pickle

import pytest
import typer

import gpucodec
from gpucodec import Jpeg, Lossless, LosslessJpeg, Pipeline, Svd, Wavelet, cli, stages
from tests.golden import cases
from tests.support import assert_same, picture

INTERFACE = json.loads((cases.FOLDER / "interface.json").read_text())


def released_parameters(text):
    """The name, kind and default of each, from a signature as the golden file has it."""
    arguments = ast.parse(f"def f{text}: pass").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    groups = {
        "POSITIONAL_OR_KEYWORD": zip(arguments.args, defaults, strict=True),
        "VAR_POSITIONAL": [(arguments.vararg, None)],
        "KEYWORD_ONLY": zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True),
        "VAR_KEYWORD": [(arguments.kwarg, None)],
    }
    return [
        (argument.arg, kind, ast.literal_eval(default) if default else inspect.Parameter.empty)
        for kind, group in groups.items()
        for argument, default in group
        if argument
    ]


def present_parameters(function):
    def default(value):  # The golden file abbreviates tuples and factories.
        return "..." if isinstance(value, tuple) or "factory" in repr(value) else value

    return [
        (p.name, p.kind.name, default(p.default))
        for p in inspect.signature(function).parameters.values()
        if p.name[0] != "_"
    ]


def imported(path):
    parts = path.split(".")
    depth = 2 if parts[1].islower() and len(parts) > 2 else 1
    module = importlib.import_module(".".join(parts[:depth]))
    assert parts[depth] in module.__all__
    value = module
    for part in parts[depth:]:
        value = getattr(value, part)
    return value


@pytest.mark.parametrize("path", [path for path in INTERFACE if path.startswith("gpucodec.")])
def test_each_name_imports_and_takes_the_same_arguments(path):
    value, released = imported(path), INTERFACE[path]
    if released.startswith("("):
        then, now = released_parameters(released), present_parameters(value)
        assert [parameter for parameter in now if parameter in then] == then
        for name, kind, default in (parameter for parameter in now if parameter not in then):
            assert (name, kind) == (name, "KEYWORD_ONLY")
            assert default is not inspect.Parameter.empty
    elif released:
        assert released in [base.__name__ for base in value.__mro__]


def test_methods_commands_and_flags():
    commands = typer.main.get_command(cli.app).commands
    for path, released in INTERFACE.items():
        kind, _, name = path.partition(" ")
        if kind == "method":
            assert name in gpucodec.METHODS
        elif name:
            now = [parameter.opts[0] for parameter in commands[name].params]
            assert [flag for flag in now if flag[0] != "-" or flag in released.split()] == (
                released.split()
            )


@pytest.fixture(scope="module")
def objects():
    return pickle.loads((cases.RELEASE_1 / "objects.pickle").read_bytes())


def test_pickled_codecs(objects):
    expected = [
        Wavelet(psnr=35),
        Wavelet((80, 50, 50)),
        Wavelet(bpp=2, data_range=200),
        Lossless(),
        Jpeg(70, "4:2:2", True),
        Jpeg(psnr=30),
        LosslessJpeg(3),
        Svd(3),
        *(gpucodec.method(name) for name in cases.CLOSE),
        Pipeline(stages.Subsample(), stages.LloydMax(3)),
        Pipeline(stages.Dct(), stages.BitAllocation()),
        Pipeline(stages.Compand(), psnr=25),
    ]
    assert objects["codecs"] == expected
    image = picture(40, 48)
    for old, new in zip(objects["codecs"], expected, strict=True):
        assert gpucodec.encode(image, old, "cpu") == gpucodec.encode(image, new, "cpu")
    for coder in objects["coders"]:
        assert coder.decode(coder.encode([3, 0, 0, -1])).tolist() == [3, 0, 0, -1]


def test_pickled_results(objects):
    image = picture(16, 16)
    assert objects["info"] == gpucodec.info(gpucodec.encode(image))
    assert objects["coefficients"].to_jpeg() == gpucodec.encode(image, Jpeg())
    assert_same(objects["sparse"].mask, objects["sparse"].coefficients != 0)
    assert gpucodec.transforms.iklt(objects["klt"]).shape == (16, 16)
    assert objects["summary"].as_dict()["files"] == 6
