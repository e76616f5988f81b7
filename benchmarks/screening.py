"""Coverage after univariable screening, alone and followed by backward tests.

    python benchmarks/screening.py [PART ...] [--write] [--share S] [--jobs N]

Prints the tables of docs/validation.md.
"""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from report import markdown
from scipy import special
from study import RUNS_PER_DESIGN, main, on_designs, share

import selective_ols

ROWS = 200
RUNS = 400
SLOPES = {"normal1": 0.7, "skewed1": 0.5, "binary1": -0.5}
"""For one sd of each real predictor. The nine others are noise."""
MODELS = {"linear": "linear, known σ", "logit": "logistic", "phreg": "Cox"}


def design(rng):
    """Four normal, four log-normal and four binary predictors, from correlated normals."""
    latent = np.sqrt(0.1) * rng.normal(size=(ROWS, 1)) + np.sqrt(0.9) * rng.normal(size=(ROWS, 12))
    columns = {}
    for i, prevalence in enumerate((0.3, 0.5, 0.2, 0.1)):
        columns[f"normal{i + 1}"] = latent[:, i]
        columns[f"skewed{i + 1}"] = np.exp(0.7 * latent[:, 4 + i])
        columns[f"binary{i + 1}"] = 1.0 * (latent[:, 8 + i] < special.ndtri(prevalence))
    data = pd.DataFrame(columns)
    standard = (data - data.mean()) / data.std()
    return data, (standard[list(SLOPES)] @ pd.Series(SLOPES)).to_numpy()


def estimator(rng, model, data, predictor):
    """The screening of a new outcome, and the options of its tests."""
    test = {"criterion": "f", "scale": 4.0} if model == "linear" else {"criterion": "lrt"}
    search = {"direction": "screen", "alpha_enter": 0.2, **test}
    if model == "linear":
        data = data.assign(y=predictor + 2 * rng.normal(size=ROWS))
        return selective_ols.SelectiveStepwise("y ~ .", data, **search), test
    if model == "logit":
        data = data.assign(y=rng.binomial(1, special.expit(predictor - 0.5)))
        return selective_ols.logit("y ~ .", data, **search), test
    time, censoring = rng.exponential(np.exp(-predictor)), rng.exponential(2, ROWS)
    data = data.assign(y=np.minimum(time, censoring), status=1 * (time <= censoring))
    return selective_ols.phreg("y ~ .", data, status="status", **search), test


def targets(model, res, predictor):
    """The coefficients that the selected model would get from the true mean."""
    exog = res.naive.model.exog
    if model == "logit":
        return sm.GLM(special.expit(predictor - 0.5), exog, sm.families.Binomial()).fit().params
    if model == "linear":
        return np.linalg.lstsq(exog, predictor, rcond=None)[0]
    # A Cox model's has no closed form, unless the model is true.
    if not set(SLOPES) <= set(res.selected_terms):
        return np.nan
    return np.linalg.lstsq(sm.add_constant(exog), predictor, rcond=None)[0][1:]


def runs(seed, model, backward):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    data, predictor = design(rng)
    frames = []
    for run in range(RUNS_PER_DESIGN):
        search, test = estimator(rng, model, data, predictor)
        if backward:
            search = search.then(direction="backward", alpha_remove=0.05, **test)
        res = search.fit(sigma=2.0) if model == "linear" else search.fit()
        if res.selected_terms:
            ends = np.hstack([res.conf_int(), res.naive.conf_int()])
            frame = pd.DataFrame(ends, columns=["lower", "upper", "naive_lower", "naive_upper"])
            target = targets(model, res, predictor)
            frames.append(frame.assign(run=run, term=res.params.index, target=target))
    return pd.concat(frames)


def screening():
    table = []
    for model, label in MODELS.items():
        for backward in (False, True):
            # Few noise terms survive both stages, so that search needs more runs.
            rows = on_designs(runs, RUNS * (2 if backward else 1), model, backward)
            rows = rows.dropna(subset=["target", "lower"])
            real, noise = rows[rows.term.isin(SLOPES)], rows[~rows.term.isin(SLOPES)]
            naive = rows.target.between(rows.naive_lower, rows.naive_upper)
            length = (rows.upper - rows.lower) / (rows.naive_upper - rows.naive_lower)
            table.append(
                {
                    "model": label,
                    "search": "screening, then backward" if backward else "screening",
                    "naive, real": f"{naive[real.index].mean():.2f}",
                    "naive, noise": f"{naive[noise.index].mean():.2f}",
                    "selective, real": share(real, rows.covered),
                    "selective, noise": share(noise, rows.covered),
                    "length": f"{length.median():.2f}",
                }
            )
            print(*table[-1].values(), sep=" | ", flush=True)
    return markdown(table)


STRONG = {"logistic": 3.0, "probit": 2.0, "negative binomial": 1.5, "gamma": 1.0, "Cox": 2.0}
WEAK = 0.1
"""The weak slope, as a share of the strong one."""


def beside_a_strong_term(rng, model):
    """A screening in which every small model but one lacks a term that matters a great deal."""
    latent = rng.normal(size=(2 * ROWS, 5))
    data = pd.DataFrame(latent[:, :3], columns=["strong", "weak", "normal"])
    data["binary"] = 1.0 * (latent[:, 3] > 0.8)
    data["factor"] = pd.qcut(latent[:, 4], 4, labels=list("pqrs"))
    predictor = STRONG[model] * (data.strong + WEAK * data.weak).to_numpy()
    mean, search = np.exp(2 + predictor), {"direction": "screen", "criterion": "lrt"}
    search["alpha_enter"] = 0.2
    if model == "logistic":
        data["y"] = rng.binomial(1, special.expit(predictor))
        return selective_ols.logit("y ~ .", data, **search)
    if model == "probit":
        data["y"] = rng.binomial(1, special.ndtr(predictor))
        return selective_ols.probit("y ~ .", data, **search)
    if model == "negative binomial":
        data["y"] = rng.negative_binomial(3, 3 / (3 + mean))
        return selective_ols.negativebinomial("y ~ .", data, **search)
    if model == "gamma":
        data["y"] = rng.gamma(3, mean / 3)
        family = sm.families.Gamma(sm.families.links.Log())
        return selective_ols.glm("y ~ .", data, family=family, **search)
    time, censoring = rng.exponential(1 / mean), rng.exponential(0.6, len(data))
    data = data.assign(y=np.minimum(time, censoring), status=1 * (time <= censoring))
    return selective_ols.phreg("y ~ .", data, status="status", **search)


def strong_runs(seed, model):
    warnings.simplefilter("ignore")
    rng, frames = np.random.default_rng(seed), []
    slopes = {"strong": STRONG[model], "weak": WEAK * STRONG[model]}
    for run in range(RUNS_PER_DESIGN):
        res = beside_a_strong_term(rng, model).fit()
        if set(slopes) <= set(res.selected_terms):  # The targets are then the true slopes.
            frame = res.to_frame(naive=True).drop("alpha", errors="ignore")
            frames.append(frame.assign(run=run, target=frame.term.map(slopes).fillna(0)))
    return pd.concat(frames) if frames else None


def screening_strong():
    table = []
    for model in STRONG:
        rows = on_designs(strong_runs, 3 * RUNS, model)
        naive = rows.target.between(rows.naive_lower, rows.naive_upper)
        noise = rows[~rows.term.isin(["strong", "weak"])]
        table.append(
            {
                "model": model,
                "naive, noise": f"{naive[noise.index].mean():.2f}",
                "selective, strong": share(rows[rows.term == "strong"], rows.covered),
                "selective, weak": share(rows[rows.term == "weak"], rows.covered),
                "selective, noise": share(noise, rows.covered),
            }
        )
        print(*table[-1].values(), sep=" | ", flush=True)
    return markdown(table)


if __name__ == "__main__":
    main(__doc__, screening, screening_strong)
