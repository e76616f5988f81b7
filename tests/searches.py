"""Searches under every rule, and a check of their regions against brute force."""

import numpy as np
import pytest
from brute_force import BruteForce, inside, probes

from selective_ols import SelectiveComparison, SelectiveStepwise

FORMULA = "y ~ a * g + b + c + f + b:f"
MODELS = [["a"], ["a", "b", "f"], ["c", "f", "g"], ["a", "g", "a:g", "b"], ["b:f"]]
SEARCHES = [
    *(
        [{"direction": direction, "criterion": criterion}]
        for direction in ("forward", "backward", "both")
        for criterion in ("aic", "bic", "f", "lrt", "aic-reml", "bic-reml", "aicc", "ebic", "adjr2")
    ),
    *([{"direction": "exhaustive", "criterion": c}] for c in ("aic", "ebic", "adjr2", "aic-reml")),
    [{"direction": "exhaustive", "scale": 1.2, "keep": ["c"]}],
    [{"direction": "backward", "criterion": "t", "alpha_remove": 0.05}],
    [{"direction": "backward", "criterion": "t", "alpha_remove": 0, "max_steps": 3}],
    [{"direction": "both", "penalty": 0.7, "start": ["c", "f"]}],
    [{"direction": "both", "scale": 0.8}],
    [{"direction": "both", "criterion": "f", "scale": 0.8, "max_steps": 4}],
    [{"max_steps": 2, "keep": ["c"]}],
    [{"direction": "backward"}, {"direction": "backward", "criterion": "t", "alpha_remove": 0.01}],
    [{"max_steps": 5, "penalty": 0}, {"direction": "backward", "criterion": "bic"}],
    [{"direction": "backward", "criterion": "bic"}, {"criterion": "f", "alpha_enter": 0.3}],
    [{"penalty": 0.5}, {"direction": "exhaustive"}, {"direction": "both", "keep": ["c"]}],
    [{"criterion": "bic"}, {"direction": "backward", "keep": ["c"]}],
    [{"direction": "exhaustive"}, {"direction": "backward", "criterion": "t"}],
    [{"models": MODELS}],
    [{"models": MODELS, "criterion": "bic"}, {"direction": "both"}],
    [{"models": MODELS[:2], "criterion": "f"}],
    [{"models": MODELS[1::-1], "criterion": "lrt"}, {"direction": "backward", "criterion": "t"}],
]


def label(stages):
    return "_".join("-".join(str(v)[:9] for v in stage.values()) for stage in stages)


def build(formula, data, stages, **options):
    first, *later = (dict(stage) for stage in stages)
    if "models" in first:
        formulas = ["y ~ " + " + ".join(model) for model in first.pop("models")]
        formula = "y ~ " + " + ".join(text[4:] for text in formulas)
        search = SelectiveComparison(formulas, data, **first, **options)
    else:
        search = SelectiveStepwise(formula, data, **first, **options)
    for stage in later:
        search = search.then(**stage)
    return search, BruteForce(formula, data, options.get("weights"))


def check(formula, data, stages, conditioning, sigma="full", **options):
    search, brute = build(formula, data, stages, **options)
    res, rng = search.fit(conditioning, sigma), np.random.default_rng(0)
    y, x = res.search_response.to_numpy() * brute.root, res.model.wexog
    path, model = brute.search(y / brute.root, stages)
    assert set(res.selected_terms) == model
    moves = res.steps.query("action in ('+', '-')")[["stage", "action", "term"]]
    assert list(moves.itertuples(index=False, name=None)) == [m for m in path if len(m) == 3]
    everything = brute.basis(brute.terms)
    residual = y - everything @ (everything.T @ y)

    def verify(name, direction, value, sd, floor=-np.inf):
        region = res.truncation(name)
        assert (np.diff(region.ravel()) > 0).all()
        for point in probes(region, value, sd, rng, floor):
            moved = y + direction * (point - value)
            if sigma == "exact":
                left = 1 + (value**2 - point**2) * (direction @ direction) / (residual @ residual)
                if left <= 0:
                    assert not inside(region, point)
                    continue
                moved = moved + residual * (np.sqrt(left) - 1)
            found = brute.search(moved / brute.root, stages)
            same = found[0] == path if conditioning == "path" else found[1] == model
            assert inside(region, point) == same, (name, point, region)

    vectors = np.linalg.pinv(x, 1e-10)
    for name, v in zip(res.params.index, vectors, strict=True):
        if not np.isnan(res.pvalues[name]):
            verify(name, v / (v @ v), v @ y, res.sigma * np.linalg.norm(v))
    for name, row in res.term_tests().query("df > 1").iterrows():
        others = np.delete(x, res.model.data.__dict__[spec_name(res)].slice(name), axis=1)
        own = x @ (vectors @ y) - others @ (np.linalg.pinv(others, 1e-10) @ y)
        statistic = np.linalg.norm(own) / res.sigma
        assert options.get("randomize") or row["statistic"] == pytest.approx(statistic)
        verify(name, own / statistic, statistic, 1.0, floor=0)
    return res


def spec_name(res):
    return "model_spec" if hasattr(res.model.data, "model_spec") else "design_info"
