import ast
import doctest
import importlib
import re

import pytest

from gpucodec.codecs import registry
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


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_docs_examples_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch, photo):
    from PIL import Image

    text = page.read_text(encoding="utf-8")
    assert [
        link
        for link in re.findall(r"\]\((?!http)([^)#]+)", text)
        if not (page.parent / link).exists()
    ] == []
    for name in ("photo.png", "photo.jpg", "photos/cats/a.png", "photos/dogs/b.jpg"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(photo[:128, 160:288]).save(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), {"__name__": __name__})
