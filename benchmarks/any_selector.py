"""The accuracy, coverage and cost of from_selector.

    python benchmarks/any_selector.py [PART ...] [--write] [--share S] [--jobs N]

Prints tables of docs/validation.md and docs/performance.md. Run `speedup` on an idle machine.
"""

import time
import warnings
from itertools import islice, product

import numpy as np
import pandas as pd
from designs import draw
from report import markdown
from sklearn.feature_selection import SelectKBest, SequentialFeatureSelector, f_regression
from sklearn.linear_model import LinearRegression, lasso_path
from study import RUNS_PER_DESIGN, main, on_designs, scaled, share, sized
from tables import public_tables

import selective_ols
from selective_ols.design.reduction import RowBasis
from selective_ols.selection.search import run

ACCURACY_RUNS = {8: 28, 25: 5}
"""For each search, by the number of columns."""
PUBLIC_TABLES = 33
COVERAGE_RUNS = {"k best": 140, "RFE": 160, "forward, by cross-validation": 140,
                 "lasso, by cross-validation": 100, "change in estimate": 160}  # fmt: skip
OVERHEAD_RUNS = 4
SPEEDUP_ROWS = sized(2000, tiny=40)

SEARCHES = {
    "forward AIC": {},
    "backward tests": {"direction": "backward", "criterion": "f"},
    "screening": {"direction": "screen", "criterion": "f", "alpha_enter": 0.1},
}
DESIGNS = ({"n": 60, "p": 8, "snr": 0.5}, {"n": 150, "p": 25, "snr": 1.0})[: sized(2, tiny=1)]
PENALTIES = np.geomspace(2, 0.1, 6)
SMALL = {"n": 60, "p": 7, "snr": 1.0}


class Metered:
    """A function that counts its calls, and the CPU time that they take."""

    def __init__(self, function):
        self.function, self.calls, self.seconds = function, 0, 0.0

    def __call__(self, X, y):
        began = time.process_time()
        choice = self.function(X, y)
        self.calls += 1
        self.seconds += time.process_time() - began
        return choice


def as_selector(search):
    """One of our own searches as a function. It reads the formula only once, to save time."""
    basis = RowBasis(search._source.design)
    plan = search._source.plan_over(search._spec, basis.columns)

    def selector(X, y):
        coordinates = basis.reduce(y[:, None]).responses[:, 0]
        return run(plan, plan.space.adjust(coordinates)).selected[1:]

    return selector


def probed(selector, data, **options):
    X, y = data.drop(columns="y"), data["y"]
    return selective_ols.from_selector(selector, X, y.to_numpy(), progress=False).fit(**options)


def against_exact(data, name, cov_type):
    formula = "y ~ " + " + ".join(data.columns.drop("y"))  # A dot would leave out row numbers.
    search = selective_ols.ols(formula, data, progress=False, **SEARCHES[name])
    selector = Metered(as_selector(search))
    exact = search.fit(cov_type=cov_type).to_frame()
    rows = probed(selector, data, cov_type=cov_type).to_frame()
    ends = ["lower", "upper"]
    return rows.assign(
        exact=exact.pvalue,
        end_error=(rows[ends] - exact[ends]).abs().max(axis=1) / (exact.upper - exact.lower),
        calls=selector.calls / len(rows),
    )


def accuracy_row(kind, frames, name, cov_type="nonrobust"):
    rows = pd.concat([against_exact(data, name, cov_type) for data in frames])
    errors = (rows.pvalue - rows.exact).abs()
    return {
        "data": kind,
        "search": name if cov_type == "nonrobust" else f"{name}, {cov_type}",
        "coefficients": len(rows),
        "p off by 0.005": (errors > 0.005).sum(),
        "wrong side of 0.05": ((rows.pvalue < 0.05) != (rows.exact < 0.05)).sum(),
        "largest error of p": f"{errors.max():.3f}",
        "an end off by 2% of the length": (rows.end_error > 0.02).sum(),
        "calls a coefficient": f"{rows.calls.mean():.0f}",
    }


def numeric_tables():
    """The complete numeric parts of public tables, if they have 5 or more independent columns."""
    for _, data, response in public_tables(rows=(30, 1000), columns=(6, 16)):
        data = data.select_dtypes("number").dropna()
        X, y = data.drop(columns=response), data[response]
        if X.shape[1] < 5 or len(X) < 30 or y.nunique() <= 5:
            continue
        if np.linalg.eigvalsh(data.corr().fillna(0))[0] > 1e-8:
            yield pd.DataFrame(X.to_numpy(float)).add_prefix("x").assign(y=y.to_numpy(float))


def accuracy():
    warnings.simplefilter("ignore")
    simulated = [
        draw(seed, **design)[0]
        for design in DESIGNS
        for seed in range(sized(scaled(ACCURACY_RUNS[design["p"]]), tiny=1))
    ]
    public = list(islice(numeric_tables(), sized(scaled(PUBLIC_TABLES), tiny=1)))
    table = [accuracy_row("simulated", simulated, name) for name in SEARCHES]
    for name, cov_type in product(["forward AIC", "backward tests"], ["nonrobust", "HC3"]):
        table.append(accuracy_row("public", public, name, cov_type))
    return markdown(table)


def eliminate(X, y, size=4):
    """What RFE(LinearRegression()) does, without the checks that take most of its time."""
    centred, model = X - X.mean(axis=0), list(range(X.shape[1]))
    while len(model) > size:
        del model[np.abs(np.linalg.lstsq(centred[:, model], y, None)[0]).argmin()]
    return model


def lasso_by_cv(X, y, folds=3):
    """The same for LassoCV, on a short grid."""

    def path(rows):
        centred = np.asfortranarray(X[rows] - X[rows].mean(axis=0))
        options = {"alphas": PENALTIES, "precompute": False, "check_input": False}
        return lasso_path(centred, y[rows] - y[rows].mean(), **options)[1]

    everyone, errors = np.arange(len(y)), 0
    for held_out in np.array_split(everyone, folds):
        rows = np.delete(everyone, held_out)
        fitted = (X[held_out] - X[rows].mean(axis=0)) @ path(rows) + y[rows].mean()
        errors += np.mean((y[held_out, None] - fitted) ** 2, axis=0)
    return path(everyone)[:, errors.argmin()] != 0


def forward_by_cv(X, y, folds=3):
    """Add the column that most lowers the cross-validated error, while one does."""
    Z = np.column_stack([np.ones(len(y)), X, y])
    held_out = np.array([part.T @ part for part in np.array_split(Z, folds)])
    training = held_out.sum(axis=0) - held_out

    def error(model):
        weights = np.zeros((folds, Z.shape[1]))
        weights[:, -1] = -1
        rows = training[:, model]
        weights[:, model] = np.linalg.solve(rows[:, :, model], rows[:, :, -1:])[:, :, 0]
        return np.einsum("fi,fij,fj->", weights, held_out, weights)

    model = [0]
    while True:
        larger = [[*model, j] for j in range(1, Z.shape[1] - 1) if j not in model]
        best = min([model, *larger], key=error)
        if best == model:
            return [j - 1 for j in model[1:]]
        model = best


def change_in_estimate(X, y):
    """Keep the first column, and each other one that changes its coefficient by over 10%."""

    def effect(columns):
        return np.linalg.lstsq(np.column_stack([X[:, columns], np.ones(len(y))]), y, None)[0][0]

    crude = effect([0])
    return [0, *(j for j in range(1, X.shape[1]) if abs(effect([0, j]) / crude - 1) > 0.1)]


SELECTORS = {
    "k best": SelectKBest(f_regression, k=4),
    "RFE": eliminate,
    "forward, by cross-validation": forward_by_cv,
    "lasso, by cross-validation": lasso_by_cv,
    "change in estimate": change_in_estimate,
}


def runs(seed, name):
    warnings.simplefilter("ignore")
    data, mean, sigma = draw(seed, **SMALL)
    X, rng, frames = data.drop(columns="y").to_numpy(), np.random.default_rng([seed, 1]), []
    for number in range(RUNS_PER_DESIGN):
        y = mean + sigma * rng.standard_normal(len(X))
        res = selective_ols.from_selector(SELECTORS[name], X, y, progress=False).fit()
        targets = np.linalg.lstsq(res.model.exog, mean, rcond=None)[0]
        terms = ["Intercept", *(data.columns[int(term[1:])] for term in res.selected_terms)]
        frames.append(res.to_frame(naive=True).assign(run=number, target=targets, term=terms))
    return pd.concat(frames)


def coverage():
    table = []
    for name, count in COVERAGE_RUNS.items():
        rows = on_designs(runs, count, name)
        naive = rows.target.between(rows.naive_lower, rows.naive_upper)
        lengths = (rows.upper - rows.lower) / (rows.naive_upper - rows.naive_lower)
        for kind, part in (("real", rows[rows.active]), ("noise", rows[~rows.active])):
            middle, long = lengths[part.index].quantile([0.5, 0.9])
            table.append(
                {
                    "selector": name,
                    "terms": kind,
                    "intervals": len(part),
                    "coverage": share(part, rows.covered),
                    "naive coverage": share(part, naive),
                    "length ÷ naive: median, 90th percentile": f"{middle:.2f}, {long:.1f}",
                }
            )
    return markdown(table)


def overhead():
    table = []
    for n, p in sized([(100, 8), (1000, 25), (10_000, 25)], tiny=[(100, 8)]):
        seconds, coefficients = 0.0, 0
        for seed in range(sized(scaled(OVERHEAD_RUNS), tiny=1)):
            data, _, _ = draw(seed, n, p, snr=100 / n)
            selector = Metered(as_selector(selective_ols.ols("y ~ .", data)))
            began = time.process_time()
            res = probed(selector, data)
            res.summary()
            seconds += time.process_time() - began - selector.seconds
            coefficients += len(res.params)
        cost = f"{1000 * seconds / coefficients:.0f}"
        table.append({"rows": f"{n:,}", "columns": p, "CPU ms a coefficient": cost})
    return markdown(table)


def speedup():
    warnings.simplefilter("ignore")
    data, _, _ = draw(0, SPEEDUP_ROWS, 8, snr=0.1)
    X, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
    selector = SequentialFeatureSelector(LinearRegression(), n_features_to_select=3, cv=3)
    selector = sized(selector, tiny=SELECTORS["k best"])
    seconds, frames = [], []
    for n_jobs in sized((1, 2, 2), tiny=(1, 1, 1)):  # joblib keeps its workers for the third.
        began = time.perf_counter()
        res = selective_ols.from_selector(selector, X, y, n_jobs=n_jobs, progress=False).fit()
        seconds.append(time.perf_counter() - began)
        frames.append(res.to_frame())
    row = {
        "one worker": f"{seconds[0]:.1f} s",
        "two workers, with their start": f"{seconds[1]:.1f} s",
        "two running workers": f"{seconds[2]:.1f} s",
        "speed-ups": f"{seconds[0] / seconds[1]:.2f} and {seconds[0] / seconds[2]:.2f}",
        "identical results": "yes" if frames[0].equals(frames[1]) else "no",
    }
    return markdown([row])


if __name__ == "__main__":
    parts = accuracy, coverage, overhead, speedup
    main(__doc__, *parts, pages=dict.fromkeys(("overhead", "speedup"), "performance.md"))
