"""Searches of the Wald approximation to models that we do not fit ourselves.

    python benchmarks/estimates.py [PART ...] [--write]

The parts are estimates_coverage, mixed_coverage and estimates_time; the default is all.
Prints tables of docs/validation.md and docs/performance.md.
"""

import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from designs import ACTIVE, draw
from report import markdown
from scipy import special, stats
from study import RUNS_PER_DESIGN, main, on_designs, share, sized

import selective_ols

RUNS = 2000
MIXED_RUNS = 1000
SLOPES = np.array([0.6, -0.5, 0.45, -0.4])


def predictors(seed, nobs, terms, size):
    """Groups of `size` rows share half of the variance of each predictor."""
    own, shared = (draw([seed, k], nobs, terms)[0].drop(columns="y") for k in (2, 3))
    return (own + shared.to_numpy()[np.arange(nobs) // size]) / np.sqrt(2)


def grouped_normal(rng, group):
    return (rng.normal(size=len(group)) + rng.normal(size=group[-1] + 1)[group]) / np.sqrt(2)


def solved(model):
    """A mixed model's fit, which follows the advice of `step` if the default one stalls."""
    try:
        selective_ols.step(fit := model.fit())
    except ValueError:
        return model.fit(method="powell", ftol=1e-10)
    return fit


def mixed(rng, x, eta, group):
    return solved(sm.MixedLM(eta + 0.7 * grouped_normal(rng, group), sm.add_constant(x), group))


def mixed_slopes(rng, x, eta, group):
    """The effects of a real and of a noise predictor differ from group to group."""
    random = sm.add_constant(x[["x1", "x5"]])
    effects = 0.3 * rng.normal(size=(group[-1] + 1, 2))[group]
    y = eta + 0.7 * grouped_normal(rng, group) + (effects * x[["x1", "x5"]]).sum(axis=1)
    return solved(sm.MixedLM(y, sm.add_constant(x), group, random))


def gee(rng, x, eta, group, cov_type="robust"):
    """Each outcome alone follows the logistic model, so its coefficients are the target."""
    y = special.ndtr(grouped_normal(rng, group)) < special.expit(eta)
    model = sm.GEE(y.astype(float), sm.add_constant(x), group, family=sm.families.Binomial())
    return model.fit(cov_type=cov_type)


def gee_reduced(rng, x, eta, group):
    return gee(rng, x, eta, group, "bias_reduced")


def quantile(rng, x, eta, group):
    return sm.QuantReg(eta + rng.standard_t(4, len(x)), sm.add_constant(x)).fit(0.5)


def regression(exog, y):
    """The estimates, the inverse of X'X, and the RSS."""
    inverse = np.linalg.inv(exog.T @ exog)
    params = inverse @ (exog.T @ y)
    return params, inverse, np.sum((y - exog @ params) ** 2)


def impute(rng, table, missing, columns):
    """A proper normal imputation of `columns`, which are missing in the same rows."""
    table, known = table.copy(), [j for j in range(table.shape[1]) if j not in columns]
    for column in columns:
        params, inverse, rss = regression(table[~missing][:, known], table[~missing, column])
        sigma = np.sqrt(rss / rng.chisquare((~missing).sum() - len(known)))
        params = params + sigma * np.linalg.cholesky(inverse) @ rng.normal(size=len(known))
        noise = sigma * rng.normal(size=missing.sum())
        table[missing, column] = table[missing][:, known] @ params + noise
        known.append(column)
    return table


def imputed(count):
    def pooled(rng, x, eta, group):
        """Two real and two noise predictors are missing in 30% of the rows."""
        exog = sm.add_constant(x)
        table = np.column_stack([exog, eta + rng.normal(size=len(x))])
        missing, df = rng.random(len(x)) < 0.3, len(x) - exog.shape[1]
        tables = (impute(rng, table, missing, [1, 3, 5, 7]) for _ in range(count))
        fits = [regression(each[:, :-1], each[:, -1]) for each in tables]
        params = np.array([fit[0] for fit in fits])
        between = (1 + 1 / count) * np.cov(params.T)
        total = between + np.mean([inverse * rss / df for _, inverse, rss in fits], axis=0)
        # Barnard and Rubin's df, for the coefficient that has lost most.
        lost = (np.diag(between) / np.diag(total)).max()
        df = 1 / (lost**2 / (count - 1) + (df + 3) / (df * (df + 1) * (1 - lost)))
        names = exog.columns
        return pd.Series(params.mean(axis=0), names), pd.DataFrame(total, names, names), len(x), df

    return pooled


# The fit, the rows, and the size of a group.
CASES = {
    "logistic `GEE`, 100 groups of 5": (gee, 500, 5),
    "logistic `GEE`, 40 groups of 12": (gee, 480, 12),
    "logistic `GEE`, 15 groups of 30": (gee, 450, 30),
    "the same, `bias_reduced`": (gee_reduced, 450, 30),
    "`QuantReg`, n=400": (quantile, 400, 1),
    "30 imputations, n=300": (imputed(30), 300, 1),
    "5 imputations, n=300": (imputed(5), 300, 1),
}
# The same, and the predictors that are constant within groups.
MIXED_CASES = {
    "40 groups of 6": (mixed, 240, 6),
    "15 groups of 6": (mixed, 90, 6),
    "8 groups of 12": (mixed, 96, 12),
    "3 groups of 40": (mixed, 120, 40),
    "8 groups of 12, x1 and x5 constant within groups": (mixed, 96, 12, "x1", "x5"),
    "3 groups of 40, x5 constant within groups": (mixed, 120, 40, "x5"),
    "15 groups of 12, random slopes of x1 and x5": (mixed_slopes, 180, 12),
}


def search_of(fit):
    return selective_ols.from_estimates(*fit) if isinstance(fit, tuple) else selective_ols.step(fit)


def results_of(fit):
    """The results of the search, and whether it warns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", selective_ols.SelectiveWarning)
        res = search_of(fit).fit()
    return res, bool(caught)


def runs_on_design(seed, case):
    """The runs that keep every real term, in which the true coefficients are the target."""
    warnings.simplefilter("ignore")
    make, nobs, size, *constant = (CASES | MIXED_CASES)[case]
    rng, x = np.random.default_rng([seed, 1]), predictors(seed, nobs, 8, size)
    x[constant] = x[constant].to_numpy()[np.arange(nobs) // size * size]
    truth, frames = pd.Series(SLOPES, ACTIVE).reindex(x.columns, fill_value=0.0), []
    for run in range(RUNS_PER_DESIGN):
        fit = make(rng, x, x @ truth, np.arange(nobs) // size)
        try:
            res, warned = results_of(fit)
        except ValueError as error:
            if "did not converge" not in str(error):
                raise
            continue
        if set(ACTIVE) <= set(terms := res.selected_terms):
            frame = res.conf_int().loc[terms].set_axis(["lower", "upper"], axis=1)
            naive = abs(res.params - truth)[terms] < stats.norm.ppf(0.975) * res.bse[terms]
            frame = frame.assign(run=run, target=truth, naive=naive, warned=warned)
            frames.append(frame.reset_index(names="term"))
    return pd.concat(frames) if frames else None


def estimates_coverage():
    table = []
    for case in CASES:
        rows = on_designs(runs_on_design, RUNS, case)
        real, noise = rows[rows.active], rows[~rows.active]
        table.append(
            {
                "full model": case,
                "runs": rows.run.nunique(),
                "real": share(real, rows.covered),
                "noise": share(noise, rows.covered),
                "naive, noise": share(noise, rows.naive, 2),
                "warns": "yes" if rows.warned.all() else "no",
            }
        )
    return markdown(table)


def mixed_coverage():
    table = []
    for case in MIXED_CASES:
        rows = on_designs(runs_on_design, MIXED_RUNS, case)
        real, noise = rows[rows.active], rows[~rows.active]
        table.append(
            {
                "groups": case,
                "runs": rows.run.nunique(),
                "real": share(real, rows.covered),
                "noise": share(noise, rows.covered),
                "x1": share(rows[rows.term == "x1"], rows.covered, 2),
                "x5": share(rows[rows.term == "x5"], rows.covered, 2),
                "naive, noise": share(noise, rows.naive, 2),
            }
        )
    return markdown(table)


def estimates_time():
    warnings.simplefilter("ignore")
    nobs, terms = sized((1000, 25), tiny=(200, 8))
    table, rng, x = [], np.random.default_rng(0), predictors(0, nobs, terms, 5)
    fits = {"`MixedLM`": mixed, "`GEE`": gee, "`QuantReg`": quantile}
    for name, make in {**fits, "30 imputations": imputed(30)}.items():
        seconds = []
        for _ in range(sized(5, tiny=1)):
            start = time.perf_counter()
            fit = make(rng, x, x[ACTIVE] @ SLOPES, np.arange(len(x)) // 5)
            fitted = time.perf_counter()
            str(search_of(fit).fit().summary())
            seconds.append((fitted - start, time.perf_counter() - fitted))
        theirs, ours = (f"{value:.3f} s" for value in np.median(seconds, axis=0))
        table.append({"full model": name, "its own fit": theirs, "search and summary": ours})
    return markdown(table)


if __name__ == "__main__":
    parts = estimates_coverage, mixed_coverage, estimates_time
    main(__doc__, *parts, pages={"estimates_time": "performance.md"})
