"""Build the site: ``sphinx-build -W -c docs . build/site``, from the project's root.

The source folder is the project's root, so that links between the README, the pages and the
notebooks are the same in the repository and on the site.
"""

import inspect
from pathlib import Path

from numpydoc.docscrape import NumpyDocString

import selective_ols
from selective_ols.results import forwarding

project = "selective_ols"
release = version = selective_ols.__version__
author = "the selective_ols developers"
copyright = author

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "myst_nb"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "data/README.md",
    "docs/*.md",
    "docs/generated/*.rst",
    "docs/site/*.md",
    "notebooks/*",
    "tests/reference/README.md",
]
exclude_patterns = [".*", "build"]
templates_path = [str(Path(__file__).parent / "site" / "templates")]

myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks hold their output, and CI runs them apart.
smartquotes = False  # Quotes in docstrings are those of Python strings.

default_role = "py:obj"
add_module_names = False
autosummary_generate = ["docs/reference.rst"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
# docs/statsmodels.md sorts the members that only pass on those of the naive fit.
_PASSED_ON = {*forwarding.DESCRIPTIVE, *forwarding.NAIVE_VALUES, *forwarding.NAIVE_METHODS}
_PASSED_ON -= {"load", "predict", "remove_data", "save"}
# A plain attribute has no docstring of its own, so its class's docstring describes it.
_ATTRIBUTES = {
    name
    for kind in (
        selective_ols.BaseSelectiveResults,
        selective_ols.SelectiveResults,
        selective_ols.Constraint,
        selective_ols.Explanation,
        selective_ols.Validation,
    )
    for entry in NumpyDocString(inspect.getdoc(kind))["Attributes"]
    for name in entry.name.split(", ")
}
autosummary_context = {"unlisted": _PASSED_ON | _ATTRIBUTES}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_extra_path = ["site/index.html"]
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
html_show_sourcelink = False
html_sidebars = {"README": [], "CHANGELOG": []}
html_theme_options = {
    "show_toc_level": 2,
    "secondary_sidebar_items": {
        "README": ["page-toc"],
        "CHANGELOG": ["page-toc"],
        "docs/**": ["page-toc"],
    },
}

_TOP_PAGES = "docs/site/guide\nnotebooks/README\ndocs/api\ndocs/site/background\nCHANGELOG"
_ENDINGS = {
    "README": f"```{{toctree}}\n:hidden:\n\n{_TOP_PAGES}\n```",
    "notebooks/README": "```{toctree}\n:hidden:\n:glob:\n\n*_*\n```",
    "docs/api": "```{eval-rst}\n.. include:: reference.rst\n```",
}


def add_ending(app, page, source):
    """Append the directives that Sphinx needs, which would be noise in the repository."""
    if page in _ENDINGS:
        source[0] += f"\n{_ENDINGS[page]}\n"


def hide_constructor(app, what, name, member, options, signature, returns):
    """Users never call the classes that `fit` and the model functions make for them."""
    if what == "class" and not name.endswith(("SelectiveStepwise", "SelectiveComparison")):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("source-read", add_ending)
