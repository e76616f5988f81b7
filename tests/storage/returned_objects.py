"""What the methods of results return, and what each such object can tell.

Run as a script, this writes the fixture `tests/reference/<argument>` with whichever release is
on the path. So it uses nothing that 0.1.0 lacks, unless it has asked first.
"""

import gzip
import io
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import selective_ols as so

REFERENCE = Path(__file__).parents[1] / "reference"
ROWS = 30


def frame(rows=ROWS, columns="abc"):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(rows, len(columns))), columns=list(columns))
    data["f"] = np.resize(np.array([*"uvw"], dtype=object), rows)
    data["y"] = 1 + data.iloc[:, 0] - 0.6 * data.iloc[:, 1] + rng.normal(size=rows)
    return data


def linear_results():
    data, formula = frame(), "y ~ a + b + c"
    gappy = data.assign(c=data.c.mask(data.index == 4)).rename(index="row {}".format)
    stepwise = so.SelectiveStepwise
    without_rows = stepwise(formula, data).fit()
    without_rows.remove_data()
    chain = stepwise("y ~ a * b + c", data, max_steps=1, keep="c")
    # 0.1.0 listed the subsets of so many terms, and later releases search a tree.
    many = "y ~ a*b*c + a*b*d + c:d"
    tree = stepwise(many, frame(columns="abcd"), direction="exhaustive", criterion="bic")
    return {
        "forward": stepwise("y ~ a + b + c + f", data).fit(),
        "factor": stepwise("y ~ a + f", data.assign(y=data.y + 2 * (data.f == "v"))).fit(),
        "backward": stepwise(formula, gappy, direction="backward").fit(conditioning="path"),
        "both": stepwise(formula, data, direction="both", criterion="f").fit(conditioning="hybrid"),
        "exhaustive": stepwise(formula, data, direction="exhaustive").fit(sigma="exact"),
        "comparison": so.SelectiveComparison(["y ~ a", "y ~ a + b"], data, criterion="lrt").fit(),
        "chain": chain.then(direction="both", criterion="bic", scale=1.0).fit(sigma=1.0),
        "randomised": stepwise(formula, data, randomize=0.25, random_state=1).fit(),
        "nothing compared": stepwise("y ~ a", data, keep="a").fit(),
        "weighted": stepwise("y ~ a + I(b**3)", data, weights=np.linspace(1, 2, ROWS)).fit(),
        "without rows": without_rows,
        "tree": tree.then(direction="backward", criterion="f").fit(conditioning="path"),
    }


def results_since_0_2():
    data, formula = frame(60), "y ~ a + b + c"
    counts = data.assign(y=np.floor(np.exp(data.y / 2)))
    # Enough columns for downdating, and whole numbers, which keep the file small.
    wide = frame(72, [f"x{i}" for i in range(65)]).drop(columns="f").round()
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(60) // 3}}
    return {
        "downdated": so.ols("y ~ .", wide, direction="backward", max_steps=2).fit(),
        "capped": so.ols(formula, data, max_terms=1, together={"ab": ["a", "b"]}).fit(),
        "robust": so.ols(formula, data).fit(cov_type="HC3"),
        "clusters, nothing compared": so.ols("y ~ a", data, keep="a").fit(**clusters),
        "logit": so.logit(formula, data.assign(y=(data.y > 1).astype(int))).fit(),
        "poisson": so.poisson(formula, counts, direction="backward").fit(cov_type="HC0"),
        "glm": so.glm(formula, counts, family=sm.families.Poisson()).fit(conditioning="hybrid"),
        "cox": so.phreg(formula, data.assign(y=np.exp(-data.y))).fit(),
    }


def returned_by(res):
    """The objects that hold a search. One has given its intervals before it is saved."""
    width = len(res.params)
    objects = {
        "t_test": res.t_test((np.ones(width), 0.5)),
        "used t_test": res.t_test(np.eye(width)[-1]),
        "constraints": res.constraints,
        "explanation": res.explain(res.params.index[-1]),
    }
    objects["used t_test"].conf_int()
    if len(res.constraints):
        objects["constraint"] = res.constraints[-1]
    if isinstance(res, so.SelectiveResults):
        rows = pd.DataFrame([np.ones(width), np.zeros(width)], ["ones", "zeros"])
        objects["prediction"] = res.get_prediction(rows, transform=False)
    return objects


def also_returned_by(res):
    """The objects that are the same under every search."""
    return {
        "f_test": res.f_test(np.eye(len(res.params))[1:]),
        "wald_test": res.wald_test(np.eye(len(res.params))[1:], use_f=False),
        "wald_test_terms": res.wald_test_terms(),
        "summary": res.summary(),
        "summary2": res.summary2(),
        "table": res.t_test(np.eye(len(res.params))).summary(),
        "naive": res.naive,
    }


def response_for(res):
    """The response that `res` searched, to try constraints on; None if the rows are gone."""
    try:
        return np.asarray(res.search_response)
    except ValueError:
        return None


def all_objects():
    """By the name of a result: its response, and the objects that it returns."""
    results = linear_results()
    if hasattr(so, "logit"):
        results.update(results_since_0_2())
    found = {}
    for name, res in results.items():
        objects = returned_by(res)
        if name in ("factor", "weighted", "logit"):
            objects.update(also_returned_by(res))
        found[name] = response_for(res), objects
    return found


def _read_constraint(constraint, y):
    told = [repr(constraint), *constraint.winner_terms, "|", *constraint.loser_terms]
    told.append(constraint.offset)
    if y is not None:
        matrix, other = constraint.matrix(), np.cos(np.arange(len(y)))
        told += [constraint.holds(y), constraint.holds(other), y @ matrix @ y, other @ matrix @ y]
    return told


def _read_explanation(explanation, y):
    edges = explanation.edges
    told = [str(explanation), explanation.name, explanation.estimate, explanation.sd]
    told += [*edges.index, *edges.columns, *edges.edge, *edges.distance, *map(str, edges.model)]
    for constraint in edges.comparison.dropna():
        told += _read_constraint(constraint, y)
    return told


def read(kind, saved, y):
    """A list of the numbers and texts that an object gives, some of them at a new level."""
    if kind.endswith("t_test"):
        numbers = saved.pvalue, saved.effect, saved.sd, saved.conf_int(0.2)
        return [*np.concatenate(numbers, axis=None), str(saved.summary(alpha=0.2))]
    if kind == "prediction":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", so.NaiveInferenceWarning)
            table = saved.summary_frame(0.2)
        return [*table.index, *table.to_numpy().ravel()]
    if kind == "constraint":
        return _read_constraint(saved, y)
    if kind == "constraints":
        some = saved[:: len(saved) // 3 + 1]
        return [repr(saved), *(told for each in some for told in _read_constraint(each, y))]
    if kind == "explanation":
        return _read_explanation(saved, y)
    if kind in ("f_test", "wald_test"):
        return [float(saved.pvalue), float(saved.statistic), saved.dist.name, str(saved)[:20]]
    if kind == "wald_test_terms":
        return [*saved.table.index, *saved.table.to_numpy().ravel()]
    if kind == "naive":
        # statsmodels' own class restores a formula only in the release of it that saved it.
        is_ours = type(saved.model.data).__module__.startswith("selective_ols")
        predictions = saved.predict(frame().head(2)) if is_ours else saved.predict()[:2]
        return [*saved.params, *saved.pvalues, *predictions]
    return [saved.as_text(), saved.as_html()]


def read_all(found):
    return {
        f"{name}: {kind}": read(kind, saved, y)
        for name, (y, objects) in found.items()
        for kind, saved in objects.items()
    }


def fixture_bytes(file):
    saved = (REFERENCE / file).read_bytes()
    saved = gzip.decompress(saved) if file.endswith(".gz") else saved
    if b"MT19937" in saved and np.__version__.startswith("1."):
        pytest.skip("NumPy 1 cannot open a SciPy distribution that was pickled under NumPy 2")
    return saved


def open_fixture(name):
    return pickle.loads(fixture_bytes(f"{name}.pickle.gz"))


def assert_as_recorded(found, expected):
    assert found.keys() == expected.keys()
    # The t quantiles of older SciPy are good to only nine digits, and so are interval ends.
    is_precise = abs(stats.t.sf(stats.t.isf(0.1, 55), 55) - 0.1) < 1e-14
    floor = 1e-12 if is_precise else 1e-9
    for key, values in expected.items():
        for value, wanted in zip(found[key], values, strict=True):
            if isinstance(wanted, str | bool):
                assert value == wanted, (key, value, wanted)
            else:
                assert_allclose(value, wanted, 1e-7, floor, err_msg=key)


def recorded(fixture):
    return json.loads((REFERENCE / f"{fixture}.json").read_text())


def names_in(saved):
    """The modules and names of all the classes and functions that a pickle needs."""
    names = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            names.add((module, name))
            return super().find_class(module, name)

    Noting(io.BytesIO(saved)).load()
    return names


def _can_be_pickled(saved):
    try:
        pickle.loads(pickle.dumps(saved))
    except Exception as error:
        print("Left out:", type(saved).__name__, error)
        return False
    return True


def write_fixture(name):
    found = {
        result: (y, {kind: saved for kind, saved in objects.items() if _can_be_pickled(saved)})
        for result, (y, objects) in all_objects().items()
    }
    packed = gzip.compress(pickle.dumps(found, protocol=4), mtime=0)
    (REFERENCE / f"{name}.pickle.gz").write_bytes(packed)
    lines = [f"{json.dumps(key)}: {json.dumps(told)}" for key, told in read_all(found).items()]
    (REFERENCE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write_fixture(sys.argv[1])
