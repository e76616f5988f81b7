"""The examples in the README, the docs and the docstrings run, and print what they show."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from collections import defaultdict
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import selective_ols

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
FOLDER_PAGES = [ROOT / folder / "README.md" for folder in ("data", "notebooks", "tests/reference")]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(block, scope)
            printed = capsys.readouterr().out
            assert printed
        elif language == "text":
            assert block in printed
    plt.close("all")


@pytest.mark.parametrize("page", PAGES + FOLDER_PAGES, ids=lambda p: str(p.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            words = [re.sub(r"[^\w -]", "", heading.lower()) for heading in headings]
            assert anchor in [heading.replace(" ", "-") for heading in words]


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs/reference.rst").read_text("utf-8"), re.M)
    loaders = [f"datasets.{name}" for name in dir(selective_ols.datasets) if name[:5] == "load_"]
    assert set(listed) == {*selective_ols.__all__, *loaders} - {"datasets"}


@pytest.mark.parametrize(
    "name", ["SelectiveStepwise", "SelectiveComparison", "simulate", "logit", "from_selector"]
)
def test_docstrings(name):
    example = doctest.DocTestParser().get_doctest(
        getattr(selective_ols, name).__doc__, {}, name, None, 0
    )
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


def test_main(capsys):
    runpy.run_module("selective_ols", run_name="__main__")
    assert "Selective OLS Regression Results" in capsys.readouterr().out


def test_the_version_is_the_same_everywhere():
    version = selective_ols.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_each_folder_imports_only_from_those_above_it_on_the_architecture_page():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    folders = re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE)
    package = ROOT / "selective_ols"
    assert set(folders) == {path.parent.name for path in package.glob("*/__init__.py")}
    for place, folder in enumerate(folders):
        for path in (package / folder).rglob("*.py"):
            to_top = re.escape("." * len(path.relative_to(package).parts))
            imported = re.findall(rf"from {to_top}(\w+)", path.read_text("utf-8"))
            assert not set(imported) & set(folders[place + 1 :]), path


@cache
def named_things():
    """Every module, under its last name, and every class of the package."""
    things = defaultdict(list)
    for found in pkgutil.walk_packages(selective_ols.__path__, "selective_ols."):
        if not found.name.endswith("__main__"):
            module = importlib.import_module(found.name)
            things[found.name.rpartition(".")[2]].append(module)
            for name, kind in inspect.getmembers(module, inspect.isclass):
                things[name].append(kind)
    return things


def has_member(thing, name):
    fields = getattr(thing, "__dataclass_fields__", {})
    return hasattr(thing, name) or name in fields or f"self.{name} " in inspect.getsource(thing)


def what_is_gone(page):
    """The files, folders, modules, classes and members that a page names and that do not exist."""
    things, homes, gone = named_things(), ("selective_ols", "", "tests", "benchmarks"), []
    for name in re.findall(r"`([\w./]+)(?:\(\))?`", page):
        owner, _, member = name.partition(".")
        if name.endswith((".py", "/")):
            exists = any((ROOT / home / name).exists() for home in homes)
        elif re.fullmatch(r"[A-Z][a-z]\w+", owner) or re.fullmatch(r"[a-z_]+\.\w+", name):
            exists = any(not member or has_member(thing, member) for thing in things.get(owner, []))
        else:
            continue
        is_other_file = any((ROOT / home / name).exists() for home in ("", "tests/reference"))
        if not (exists or is_other_file or name == "Rscript"):
            gone.append(name)
    return gone


@pytest.mark.parametrize("name", ["architecture.md", "development.md"])
def test_the_pages_for_developers_name_what_exists(name):
    assert what_is_gone((ROOT / "docs" / name).read_text("utf-8")) == []


@pytest.mark.parametrize(
    "name",
    [
        "fits/",
        "sources/estimates/categorical.py",
        "PlainFit",
        "Source.problem",
        "regions.Holy",
        "hole.Holes",
    ],
)
def test_a_page_that_names_what_is_gone_fails(name):
    assert what_is_gone(f"`Source.reduce` and `envelope.Holes` exist, but not `{name}`.") == [name]
