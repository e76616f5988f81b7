"""Each assumption on the private parts of statsmodels and patsy. A failure says which broke."""

import ast
import re
from pathlib import Path

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.stats.outliers_influence import OLSInfluence

import selective_ols as so
from selective_ols import compat

BIRTHS = so.datasets.load_birthwt()
PACKAGE = Path(so.__file__).parent


@pytest.fixture
def fit():
    return smf.ols("lwt ~ age", BIRTHS).fit()


def test_a_wrapper_holds_bare_results(fit):
    assert isinstance(compat.bare(fit).params, np.ndarray), "wrappers no longer have _results"


def test_tools_look_into_a_wrapper(fit):
    ours = OLSInfluence(so.ols("lwt ~ age", BIRTHS, keep="age").fit())
    assert isinstance(ours.results.params, np.ndarray), "tools no longer unwrap by _results"


def test_cached_values_can_be_set_and_forgotten(fit):
    llf = fit.llf
    compat.set_cached(fit, llf=1.0)
    assert fit.llf == 1, "cached attributes no longer live in _cache"
    compat.replace_cache(fit, {})
    assert fit.llf == llf, "_cache can no longer be replaced"


def test_remove_data_clears_what_it_is_told(fit):
    fit.model.own = np.ones(3)
    compat.drop_with_rows(fit.model, ["own"])
    fit.remove_data()
    assert fit.model.own is None, "remove_data no longer reads _data_attr"


def test_alpha_can_be_given_as_it_is():
    model = smf.negativebinomial("ftv ~ age", BIRTHS)
    compat.take_alpha_as_is(model)
    fixed = smf.glm("ftv ~ age", BIRTHS, family=sm.families.NegativeBinomial(alpha=0.5))
    expected = fixed.loglike(np.array([-1, 0.03]), 1.0)
    assert_allclose(model.loglike(np.array([-1, 0.03, 0.5])), expected, err_msg="_transparams")


def test_from_formula_leaves_a_mark(fit):
    assert compat.was_made_by_from_formula(fit.model), "_init_keys no longer lists the formula"
    assert not compat.was_made_by_from_formula(sm.OLS(fit.model.endog, fit.model.exog))


def test_a_penalised_class_is_recognised(fit):
    model = sm.GLMGam(BIRTHS.lwt, smoother=sm.gam.BSplines(BIRTHS[["age"]], [4], [3]))
    assert compat.is_penalised_class(model), "PenalizedMixin has another name"
    assert not compat.is_penalised_class(fit.model)


def test_a_conditional_model_lists_its_groups():
    sets = compat.matched_sets(ConditionalLogit(BIRTHS.low, BIRTHS[["age"]], groups=BIRTHS.race))
    sizes = sorted((len(outcomes), len(rows)) for outcomes, rows in sets)
    assert sizes == [(26, 26), (67, 67), (96, 96)], "_endog_grp or _exog_grp has changed"


def test_a_multinomial_model_names_its_levels():
    levels = compat.multinomial_levels(sm.MNLogit(BIRTHS.race, BIRTHS[["age"]]))
    assert levels == ["1", "2", "3"], "_ynames_map has changed"


def test_anova_is_recognised():
    fits = [so.ols(f"lwt ~ {right}", BIRTHS, keep=".").fit() for right in ("age", "age + ht")]
    with pytest.warns(so.NaiveInferenceWarning, match="anova_lm of several"):
        sm.stats.anova_lm(*fits)
    assert not compat.is_called_by_anova()


def test_a_factor_can_be_taken_out_of_its_box():
    assert compat.unboxed(patsy.builtins.C(BIRTHS.race)).equals(BIRTHS.race), "_CategoricalBox"


def test_patsy_orders_and_codes_levels():
    assert compat.ordered_as_by_patsy(["b", "a"]) == ("a", "b"), "CategoricalSniffer has changed"
    matrix = compat.contrast_matrix(("a", "b"), None, spans_intercept=False).matrix
    assert matrix.tolist() == [[0], [1]], "code_contrast_matrix has changed"


def test_patsy_gives_a_syntax_tree():
    tree = compat.parse_tree("y ~ a + b")
    assert (tree.type, tree.args[1].type) == ("~", "+"), "parse_formula has changed"
    assert (tree.args[0].token.extra, tree.args[0].origin.end) == ("y", 1), "its nodes have changed"


def test_no_other_module_names_anything_private():
    """A private attribute must be one that this package's own code defines."""
    trees = {path: ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
    theirs = set(re.findall(r"[.\"](_[A-Za-z]\w+)", (PACKAGE / "compat.py").read_text("utf-8")))
    theirs -= {"_without_labels"}
    del trees[PACKAGE / "compat.py"]
    nodes = [(path, node) for path, tree in trees.items() for node in ast.walk(tree)]
    ours = {"_make", "_replace", "_asdict", "_fields"}  # Of named tuples.
    for _, node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            ours.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            is_own = isinstance(node, ast.Name) or ast.unparse(node).startswith("self.")
            ours |= {getattr(node, "id", getattr(node, "attr", ""))} if is_own else set()
    for path, node in nodes:
        if isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr):
            assert node.attr in ours - theirs, (path, node.attr)
        elif isinstance(node, ast.Constant):
            assert node.value not in theirs, (path, node.value)
        elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
            text = ast.unparse(node)
            assert not re.search(r"[. ]_[a-zA-Z]|patsy\.(?!builtins)", text), (path, text)
