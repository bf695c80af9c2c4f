import ast
import doctest
import importlib
import inspect
import re
from collections.abc import Iterable
from typing import Any

import pytest

import gpucodec
from gpucodec.codecs import registry
from gpucodec.native import core
from tests.support import ROOT, python

# Each line may import those below it.
LAYERS = [
    "__main__",
    "cli",
    "study",
    "training",
    "dataset",
    "storage",
    "plugins",
    "api",
    "formats",
    "codecs",
    "stages",
    "metrics",
    "quantize",
    "transforms",
    "entropy",
    "backends",
    "native",
    "validate fields text moved",
    "errors",
    "typing",
]
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
SOURCES = sorted((ROOT / "gpucodec").rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down_and_only_backends_import_cupy():
    wrong = []
    for path in SOURCES:
        own = path.relative_to(ROOT / "gpucodec").parts[0].removesuffix(".py")
        for name in imports(path) if own != "__init__" else ():
            top, _, rest = name.partition(".")
            # The package itself, and the names that it offers, are for the two layers on top.
            level = LEVELS.get(rest.partition(".")[0], LEVELS["study"])
            if (
                (top == "gpucodec" and level < LEVELS[own])
                or (top in ("cupy", "cupyx") and own != "backends")
                or top in ("tests", "bench", "torch", "None")
            ):
                wrong.append((path.name, name))
    assert wrong == []


def test_each_folder_says_what_belongs_there():
    for folder in {path.parent for path in SOURCES}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder


def test_each_registered_codec_has_a_decoder():
    assert all(callable(registry.decoder(*key)) for key in registry.CODECS)
    numbers = [(version, entry.number) for (version, _), entry in registry.CODECS.items()]
    assert len(set(numbers)) == len(numbers)


def test_importing_loads_nothing_heavy():
    done = python(
        "-c",
        "import gpucodec, sys; gpucodec.encode; print({'cupy', 'imagecodecs', 'matplotlib', "
        "'tifffile', 'typer'} & set(sys.modules))",
    )
    assert done.stdout == "set()\n"


@pytest.mark.parametrize(
    "path",
    [path for path in SOURCES if ">>> " in path.read_text(encoding="utf-8")],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_docstring_examples(path):
    result = doctest.testmod(
        importlib.import_module(
            ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        )
    )
    assert result.attempted > result.failed == 0


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page_id(path):
    return path.name + "-torch" * ("import torch" in path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_the_docs_examples_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch, photo):
    from PIL import Image

    text = page.read_text(encoding="utf-8")
    assert [
        link
        for link in re.findall(r"\]\((?!http)([^)#]+)", text)
        if not (page.parent / link).exists()
    ] == []
    if "import torch" in text:
        pytest.importorskip("torch", reason="`make test-torch` installs PyTorch")
    for name in ("photo.png", "photo.jpg", "photos/cats/a.png", "photos/dogs/b.jpg"):
        cut = photo[384:, :128] if "dogs" in name else photo[:128, 160:288]
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(cut).save(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), {"__name__": __name__})


def public_callables():
    modules = [
        gpucodec,
        *filter(inspect.ismodule, (getattr(gpucodec, n) for n in gpucodec.__all__)),
    ]
    for module in modules:
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
                yield pytest.param(value, id=f"{module.__name__}.{name}")
                for own, method in vars(value).items() if inspect.isclass(value) else ():
                    if inspect.isfunction(method) and own[0] != "_":
                        yield pytest.param(method, id=f"{name}.{own}")


@pytest.mark.parametrize("function", list(public_callables()))
def test_public_arguments_and_results_are_typed_and_documented(function):
    signature, is_class = inspect.signature(function), inspect.isclass(function)
    parts = re.split(r"\n\n(\w+)\n---+\n", inspect.getdoc(function))
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    # The fields of a result are its attributes.
    listed = sections.get("Parameters") or sections.get("Attributes", "") * is_class
    documented = re.findall(r"\w+", " ".join(re.findall(r"^[^ :][^:\n]*", listed, re.M)))
    parameters = [p for p in signature.parameters.values() if p.name != "self" and p.name[0] != "_"]
    assert not parameters or sorted(documented) == sorted(p.name for p in parameters)
    assert is_class or "Returns" in sections or signature.return_annotation is None
    annotations = [p.annotation for p in parameters] + [signature.return_annotation] * (
        not is_class
    )
    assert not [a for a in annotations if a in (Any, inspect.Parameter.empty, Iterable[Any])]


def test_the_stubs_list_what_the_native_module_has():
    def arities(nodes):
        return {n.name: len(n.args.posonlyargs) for n in nodes if isinstance(n, ast.FunctionDef)}

    def native_arities(owner):
        signatures = {n: getattr(v, "__nb_signature__", None) for n, v in vars(owner).items()}
        return {
            name: len(re.findall(r"\b(?:self|arg\d*)\b", own[0][0]))
            for name, own in signatures.items()
            if own
        }

    stubs = ast.parse((ROOT / "gpucodec" / "native" / "_core.pyi").read_text()).body
    assert arities(stubs) == native_arities(core)
    constants = {n.target.id for n in stubs if isinstance(n, ast.AnnAssign) and n.value is None}
    assert constants == {name for name in vars(core) if name.isupper()}
    for node in (node for node in stubs if isinstance(node, ast.ClassDef) and node.name[0] != "_"):
        methods = arities(own for own in node.body if not getattr(own, "decorator_list", ()))
        assert methods == native_arities(getattr(core, node.name))
