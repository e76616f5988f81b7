"""Coverage after logistic, Poisson and Cox searches, and agreement with R's ``step``.

    python benchmarks/likelihood.py [PART ...] [--write]

The parts are likelihood, likelihood_factor and agreement, which needs R; the default is all.
Prints tables of docs/validation.md.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from designs import ACTIVE, draw, draw_outcome
from report import markdown
from study import RUNS_PER_DESIGN, SETTINGS, main, on_designs, share

import selective_ols

CASES = [
    ("logit", 100, 8),
    ("logit", 200, 15),
    ("logit", 600, 20),
    ("logit", 2000, 20),
    ("poisson", 150, 15),
    ("phreg", 300, 12),
]
NAMES = {"logit": "logistic", "poisson": "Poisson", "phreg": "Cox"}
FAMILIES = {"logit": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def label(model, n, p):
    return f"{NAMES[model]}, n={n:,}, p={p}"


def samples(seed, model, n, p, count, factor=False):
    """Redrawn outcomes on one design, each with its linear predictor, whose sd is 1."""
    data, mean, _ = draw(seed, n, p)
    if factor:
        data["group"] = np.resize([*"abcd"], n)
    rng, predictor = np.random.default_rng([seed, 1]), mean / mean.std()
    return [(draw_outcome(rng, model, data, predictor), predictor) for _ in range(count)]


def select(model, data, **search):
    """Forward AIC; None if the data are refused, as under separation."""
    status = {"status": "status"} if model == "phreg" else {}
    try:
        return getattr(selective_ols, model)("y ~ .", data, **status, **search).fit()
    except ValueError:
        return None


def targets(model, res, predictor):
    """The coefficients that the selected model would get from the true mean."""
    exog = res.naive.model.exog
    if model != "phreg":
        family = FAMILIES[model]
        return sm.GLM(family.fitted(predictor), exog, family).fit(scale=1.0).params
    # A Cox model's has no closed form, unless the model is true.
    true = set(ACTIVE) <= set(res.selected_terms)
    return np.linalg.lstsq(exog, predictor, rcond=None)[0] if true else np.nan


def runs(seed, model, n, p):
    warnings.simplefilter("ignore")
    frames = []
    for run, (data, predictor) in enumerate(samples(seed, model, n, p, RUNS_PER_DESIGN)):
        res = select(model, data)
        if res is not None and res.selected_terms:
            ends = np.hstack([res.conf_int(), res.naive.conf_int()])
            frame = pd.DataFrame(ends, columns=["lower", "upper", "naive_lower", "naive_upper"])
            target = targets(model, res, predictor)
            frames.append(frame.assign(run=run, term=res.params.index, target=target))
    return pd.concat(frames).dropna(subset="target")


def likelihood():
    table = []
    for case in CASES:
        rows = on_designs(runs, 2000, *case)
        naive = rows.target.between(rows.naive_lower, rows.naive_upper)
        length = (rows.upper - rows.lower) / (rows.naive_upper - rows.naive_lower)
        row = {"case": label(*case)}
        for method, covered in (("naive", naive), ("selective", rows.covered)):
            row[f"{method}, real"] = share(rows[rows.active], covered)
            row[f"{method}, noise"] = share(rows[~rows.active], covered)
        table.append({**row, "length": f"{length.median():.2f}", "runs": f"{rows.run.nunique():,}"})
    return markdown(table)


def factor_runs(seed, model, n, p):
    """The real terms are kept, so that the factor's null hypothesis is true."""
    warnings.simplefilter("ignore")
    rows = []
    for run, (data, _) in enumerate(samples(seed, model, n, p, RUNS_PER_DESIGN, factor=True)):
        res = select(model, data, keep=ACTIVE)
        if res is not None and "group" in res.selected_terms:
            tested = np.eye(len(res.params))[res.params.index.str.startswith("group")]
            naive = res.naive.wald_test(tested, scalar=True).pvalue
            rows.append((run, res.term_tests().pvalue["group"], float(naive)))
    frame = pd.DataFrame(rows, columns=["run", "pvalue", "naive_pvalue"]).astype(float)
    return frame.assign(term="group", target=0.0, lower=0.0, upper=0.0)


def likelihood_factor():
    table = []
    for case in (("logit", 200, 8), ("poisson", 150, 8), ("phreg", 300, 8)):
        rows = on_designs(factor_runs, 6000, *case)
        table.append(
            {
                "case": label(*case),
                "naive": share(rows, rows.naive_pvalue >= 0.05),
                "selective": share(rows, rows.pvalue >= 0.05),
                "runs that select the factor": f"{len(rows):,}",
            }
        )
    return markdown(table)


R_STEP = """
library(survival)
arguments <- commandArgs(TRUE)
for (d in split(read.csv(arguments[1]), ~ run)) {
  first <- switch(arguments[2], logit = glm(y ~ 1, binomial, d), poisson = glm(y ~ 1, poisson, d),
                  phreg = coxph(Surv(y, status) ~ 1, d, ties = "breslow"))
  largest <- reformulate(grep("^x", names(d), value = TRUE))
  cat(labels(terms(step(first, largest, direction = "forward", trace = 0))), "\\n")
}
"""


def agreement():
    warnings.simplefilter("ignore")
    table = []
    for model, n, p in CASES:
        frames = [samples(seed, model, n, p, 1)[0][0] for seed in range(int(200 * SETTINGS.share))]
        with tempfile.TemporaryDirectory() as folder:
            file, script = Path(folder, "data.csv"), Path(folder, "step.R")
            pd.concat(frame.assign(run=i) for i, frame in enumerate(frames)).to_csv(file)
            script.write_text(R_STEP)
            theirs = subprocess.check_output(["Rscript", script, file, model], text=True)
        pairs = zip((select(model, frame) for frame in frames), theirs.splitlines(), strict=True)
        apart = np.array(
            [len({*res.selected_terms} ^ {*line.split()}) for res, line in pairs if res]
        )
        table.append(
            {
                "case": label(model, n, p),
                "the same model": f"{np.mean(apart == 0):.0%}",
                "at most one term apart": f"{np.mean(apart <= 1):.0%}",
                "data sets": len(apart),
            }
        )
    return markdown(table)


if __name__ == "__main__":
    main(__doc__, likelihood, likelihood_factor, agreement)
