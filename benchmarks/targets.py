"""Which interval covers the true effect of a kept exposure, and the level of the newer tests.

python benchmarks/targets.py [PART ...] [--write] [--share S] [--jobs N]
"""

import warnings

import joblib
import numpy as np
import pandas as pd
import versus_r
from report import markdown
from study import SETTINGS, main, scaled, share

import selective_ols as so

RUNS = 1000
EFFECT = 0.3
ROWS = {"linear": 200, "logistic": 500, "Cox": 250}
COVARIATES = [f"x{i}" for i in range(10)]
TIES = {"randomised": [0, 0, 0], "one confounder": [0.9, 0, 0], "three confounders": [0.5] * 3}
"""The exposure's correlation with each of the first three covariates."""


def in_runs(work, runs, *arguments):
    tasks = (joblib.delayed(work)(run, *arguments) for run in range(scaled(runs)))
    return pd.DataFrame([row for rows in joblib.Parallel(SETTINGS.jobs)(tasks) for row in rows])


def search_of(model, data, predictor, rng):
    """Draw an outcome, and return what searches it with some options."""
    formula = f"y ~ {' + '.join(data)}"
    if model == "linear":
        data, search = data.assign(y=rng.normal(predictor)), so.ols
    elif model == "logistic":
        data, search = data.assign(y=1 * (rng.logistic(predictor) > 0)), so.logit
    else:
        life, end = rng.exponential(np.exp(-predictor)), rng.exponential(3, len(data))
        data = data.assign(y=np.minimum(life, end), dead=1 * (life < end))
        return lambda **options: so.phreg(formula, data, status="dead", **options)
    return lambda **options: search(formula, data, **options)


def exposure_run(run, model, ties):
    warnings.simplefilter("ignore")
    rng, ties = np.random.default_rng([run, ROWS[model]]), np.array(ties)
    data = pd.DataFrame(rng.normal(size=(ROWS[model], len(COVARIATES))), columns=COVARIATES)
    own = np.sqrt(1 - ties @ ties) * rng.normal(size=len(data))
    data["dose"] = data[COVARIATES[:3]] @ ties + own
    predictor = EFFECT * data.dose + data[COVARIATES[:4]] @ [0.25, 0.15, 0.15, 0.7]
    search = search_of(model, data, predictor, rng)
    res = search(keep="dose", direction="backward").fit()
    related = so.ols("dose ~ .", data, direction="backward").fit().selected_terms
    double = search(keep=["dose", *related], direction="backward").fit()
    default = res.to_frame(naive=True).loc["dose"]
    intervals = {
        "naive": default[["naive_lower", "naive_upper"]],
        "default": default[["lower", "upper"]],
        "full": res.to_frame(target="full").loc["dose", ["lower", "upper"]],
        "double selection": double.conf_int().loc["dose"],
    }
    covered = {name: lower < EFFECT < upper for name, (lower, upper) in intervals.items()}
    return [{**covered, "runs with the note": 'summary(target="full")' in str(res.summary())}]


def true_effect():
    table = []
    for model in ROWS:
        for design, ties in TIES.items():
            shares = in_runs(exposure_run, RUNS, model, ties).mean().map("{:.3f}".format)
            table.append({"model": model, "exposure": design, **shares})
    return markdown(table)


def factor_run(run, model):
    """Two idle factors that are tied to a real predictor."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([run, ROWS[model], 1])
    data = pd.DataFrame(rng.normal(size=(ROWS[model], 5))).add_prefix("x")
    for name, levels in (("f", 3), ("g", 5)):
        data[name] = pd.qcut(rng.normal(data.x0), levels, labels=False).astype(str)
    data[["f", "g"]] = "level " + data[["f", "g"]]
    res = search_of(model, data, 0.3 * data.x0 + 0.5 * data.x1, rng)(direction="backward").fit()
    pvalues = res.term_tests(target="full").pvalue.filter(["f", "g"])
    return [{"run": run, "pvalue": pvalue} for pvalue in pvalues]


def full_model_factors():
    table = []
    for model in ROWS:
        rows = in_runs(factor_run, 4 * RUNS, model).reindex(columns=["run", "pvalue"])
        levels = {f"p < {level}": share(rows, rows.pvalue < level) for level in (0.05, 0.5)}
        table.append({"model": model, "factors selected": f"{len(rows):,}", **levels})
    return markdown(table)


def shuffled_runs(table, procedure):
    rows = []
    for run in range(versus_r.run_count(table)):
        rng = np.random.default_rng([run, *table.name.encode()])
        data, copies = versus_r.with_shuffled_columns(table, rng)
        screen = table.search(data, direction="screen", criterion="lrt", alpha_enter=0.25)
        levels = {"alpha_enter": 0.15, "alpha_remove": 0.2}
        try:
            res = screen.then(procedure=procedure, **levels, scope="selected").fit()
        except ValueError:
            continue
        if selected := [term for term in copies if term in res.selected_terms]:
            pvalues, label = res.term_tests().pvalue, f"{table.name} {run}"
            rows += [(label, pvalues[k], versus_r.naive_pvalue(res, k)) for k in selected]
    return rows


def scope_shuffled():
    table = []
    for model, tables in (("logistic", versus_r.YES_NO), ("Cox", versus_r.SURVIVAL)):
        small = [each for each in tables if len(each.frame) <= 1000 and len(each.candidates) <= 15]
        for procedure in ("spss forward lr", "spss backward lr"):
            found = versus_r.in_parallel(shuffled_runs, [(each, procedure) for each in small])
            rows = pd.DataFrame(sum(found, []), columns=["run", "selective", "naive"])
            table.append(
                {
                    "model": model,
                    "tables": len(small),
                    "procedure": f'`"{procedure}"`',
                    "naive": share(rows, rows.naive < 0.05),
                    "selective": share(rows, rows.selective < 0.05),
                }
            )
    return markdown(table)


if __name__ == "__main__":
    parts = true_effect, full_model_factors, scope_shuffled
    main(__doc__, *parts, page="studies.md", pages={"true_effect": "validation.md"})
