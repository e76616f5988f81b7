"""Likelihood models whose own variance is wrong: clusters, sampling weights and overdispersion.

    python benchmarks/likelihood_variance.py [PART ...] [--write]

The parts are cox_clusters, sampling_weights and overdispersion; the default is all.
Prints tables of docs/studies.md.
"""

import warnings
from functools import cache

import joblib
import numpy as np
import pandas as pd
import statsmodels.api as sm
from designs import ACTIVE, BETA, draw
from report import markdown
from scipy import special
from study import RUNS_PER_DESIGN, SETTINGS, main, on_designs, scaled, share, sized

import selective_ols

BINOMIAL = sm.families.Binomial()


def intervals(res, run, target):
    frame = res.conf_int().set_axis(["lower", "upper"], axis=1).reset_index(names="term")
    return frame.assign(run=run, target=target)


def coverage(rows, prefix):
    return {
        f"{prefix}, real": share(rows[rows.active], rows.covered),
        f"{prefix}, noise": share(rows[~rows.active], rows.covered),
    }


def clustered_times(seed, clusters, size, fit):
    """Clusters share half of the variance of the predictors, and of the times on a normal scale.

    Each time alone follows the Cox model, so its coefficients are the target.
    """
    warnings.simplefilter("ignore")
    rng, group = np.random.default_rng([seed, 1]), np.arange(clusters * size) // size
    own, shared = (draw([seed, k], len(group), 8)[0].drop(columns="y") for k in (2, 3))
    data = (own + shared.to_numpy()[group]) / np.sqrt(2)
    truth = pd.Series(BETA / 4, ACTIVE).reindex(data.columns, fill_value=0.0)
    frames = []
    for run in range(RUNS_PER_DESIGN):
        normal = rng.normal(size=len(group))
        if size > 1:
            normal = (normal + rng.normal(size=clusters)[group]) / np.sqrt(2)
        time = -special.log_ndtr(normal) / np.exp(data @ truth)
        censoring = rng.exponential(3, len(group))
        sample = data.assign(y=np.minimum(time, censoring), status=time <= censoring)
        options = {"groups": group} if fit == "cluster" else {"cov_type": fit}
        res = selective_ols.phreg("y ~ .", sample, "status").fit(**options)
        if set(ACTIVE) <= set(res.selected_terms):
            frames.append(intervals(res, run, truth[res.params.index].to_numpy()))
    return pd.concat(frames) if frames else None


def cox_clusters():
    table = []
    for clusters, size in ((200, 2), (40, 10), (15, 20), (200, 1)):
        label = f"{clusters} clusters of {size}" if size > 1 else f'{clusters} rows, "HC0"'
        nonrobust = on_designs(clustered_times, 500, clusters, size, "nonrobust")
        robust = on_designs(clustered_times, 1000, clusters, size, "cluster" if size > 1 else "HC0")
        table.append(
            {"case": label, **coverage(nonrobust, "nonrobust"), **coverage(robust, "robust")}
        )
    return markdown(table)


def survey(seed, nobs, cov_type):
    """People are sampled more often if they have the outcome, and by x1 and x5."""
    warnings.simplefilter("ignore")
    people, mean, _ = draw(seed, 20_000, 8)
    people = people.drop(columns="y")
    rng, chance = np.random.default_rng([seed, 1]), special.expit(mean / mean.std() - 1)

    @cache
    def target(terms):
        exog = np.column_stack([np.ones(len(people)), people[list(terms)]])
        return sm.GLM(chance, exog, BINOMIAL).fit().params

    frames = []
    for run in range(RUNS_PER_DESIGN):
        y = rng.binomial(1, chance)
        size = np.exp(0.7 * y + 0.4 * people.x5 * y - 0.3 * people.x1)
        drawn = rng.random(len(people)) < nobs * size / size.sum()
        data = people.assign(y=y, w=1 / size)[drawn]
        search = selective_ols.glm(
            "y ~ .", data.assign(w=data.w / data.w.mean()), family=BINOMIAL, var_weights="w"
        )
        res = search.fit(cov_type=cov_type)
        frames.append(intervals(res, run, target(tuple(res.selected_terms))))
    return pd.concat(frames)


def sampling_weights():
    table = []
    for nobs in sized((300, 2000), tiny=[300]):
        nonrobust, robust = (on_designs(survey, 500, nobs, kind) for kind in ("nonrobust", "HC3"))
        table.append(
            {"rows": f"{nobs:,}", **coverage(nonrobust, "nonrobust"), **coverage(robust, "HC3")}
        )
    return markdown(table)


def poisson_counts(level):
    return lambda rng, eta: {"y": rng.poisson(np.exp(level + eta))}


def binomial_counts(trials, level, correlation=0.0):
    def counts(rng, eta):
        chance = special.expit(level + eta)
        if correlation:
            total = 1 / correlation - 1
            chance = rng.beta(total * chance, total * (1 - chance))
        successes = rng.binomial(trials, chance)
        return {"y": successes, "failures": trials - successes}

    return counts


COUNTS = {
    "Poisson, mean about 30": poisson_counts(3),
    "Poisson, mean about 1.5": poisson_counts(0),
    "Poisson, mean about 0.2": poisson_counts(-2),
    "binomial, 3 trials": binomial_counts(3, 0),
    "binomial, 50 trials, rare": binomial_counts(50, -5),
    "twice the Poisson variance": lambda rng, eta: {"y": rng.poisson(rng.gamma(np.exp(1 + eta)))},
    "twice the binomial variance": binomial_counts(21, 0, 0.05),
}


def is_warned(seed, name, nobs):
    """None if the data are refused."""
    warnings.simplefilter("ignore")
    data, mean, _ = draw(seed, nobs, 6)
    data = data.assign(**COUNTS[name](np.random.default_rng([seed, 1]), mean / mean.std()))
    formula, family = "y ~ .", sm.families.Poisson()
    if "failures" in data:
        formula, family = "y + failures ~ .", BINOMIAL
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            selective_ols.glm(formula, data, family=family).fit()
        except ValueError:
            return None
    return any("overdispersed" in str(warning.message) for warning in caught)


def overdispersion():
    table, seeds = [], range(scaled(200))
    for name in COUNTS:
        table.append({"counts": name})
        for nobs in sized((30, 100, 1000), tiny=[100]):
            tasks = (joblib.delayed(is_warned)(seed, name, nobs) for seed in seeds)
            warned = [w for w in joblib.Parallel(SETTINGS.jobs)(tasks) if w is not None]
            table[-1][f"n={nobs:,}"] = f"{np.mean(warned):.3f}"
    return markdown(table)


if __name__ == "__main__":
    main(__doc__, cox_clusters, sampling_weights, overdispersion, page="studies.md")
