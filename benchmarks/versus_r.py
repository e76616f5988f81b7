"""Compare logistic, count and Cox fits with R's, on public tables.

    python benchmarks/versus_r.py [PART ...] [--share 1] [--write]

The parts are unsearched, same_model, shuffled and timing; the default is all. All but shuffled need
R with survival, MASS and jsonlite. Prints tables of docs/validation.md and docs/performance.md.
"""

import hashlib
import json
import re
import subprocess
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import joblib
import numpy as np
import outcome_tables
import pandas as pd
from report import markdown
from scipy import stats
from study import SETTINGS, main, require_r, scaled, share, sized

R_SCRIPT = Path(__file__).with_suffix(".R")
CACHE = Path(tempfile.gettempdir(), "selective_ols_versus_r")
TOLERANCE = 1e-5
NEW_ROWS = 10
SHUFFLED_COLUMNS = 5
SHUFFLES = 40
REPEATS = sized(3, tiny=1)
BY_CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster", "use_correction": False}}

YES_NO = sized(outcome_tables.YES_NO, tiny=outcome_tables.named("MASS/birthwt"))
COUNTS = sized(outcome_tables.COUNTS, tiny=outcome_tables.named("MASS/Insurance"))
SURVIVAL = sized(outcome_tables.SURVIVAL, tiny=outcome_tables.named("survival/kidney"))
TABLES = [*YES_NO, *COUNTS, *SURVIVAL]


def run_r(script, part, question):
    with tempfile.TemporaryDirectory() as folder:
        jobs, answers = Path(folder, "jobs.json"), Path(folder, "answers.json")
        jobs.write_text(question)
        subprocess.run(["Rscript", script, part, jobs, answers], check=True)
        return answers.read_text("utf-8")


def ask_r(part, jobs, cached=True, script=R_SCRIPT):
    """R's answer to each job. Answers are kept until the jobs, the script or R change.

    Call it after the Python side of a comparison, which then runs on a machine without R.
    """
    source, question = script.read_text(), json.dumps(jobs)
    require_r(*re.findall(r"library\(([\w.]+)\)", source))
    if SETTINGS.tiny or not cached:
        return json.loads(run_r(script, part, question))
    version = subprocess.check_output(["Rscript", "-e", "cat(R.version.string)"], text=True)
    key = hashlib.sha256(f"{version}{source}{question}".encode()).hexdigest()
    answers = CACHE / f"{part}-{key[:16]}.json"
    if not answers.exists():
        CACHE.mkdir(exist_ok=True)
        answers.write_text(run_r(script, part, question), "utf-8")
    return json.loads(answers.read_text("utf-8"))


def r_job(table, r_call, **details):
    return {"rows": table.frame.to_dict("list"), "empty": r_call([]), "full": r_call(), **details}


def in_parallel(work, cases):
    """`work` on each case. Warnings are silenced in the process that does the work."""

    def quietly(case):
        warnings.simplefilter("ignore")
        return work(*case)

    return joblib.Parallel(SETTINGS.jobs)(joblib.delayed(quietly)(case) for case in cases)


def attempt(search, fit_options=None, **options):
    """The results, or the message with which the package refuses."""
    try:
        return search(progress=False, **options).fit(**fit_options or {})
    except ValueError as error:
        return str(error)


def new_rows(table):
    """Rows that mix the values of different ones. Times, strata and exposures stay together."""
    rng = np.random.default_rng(0)
    new = table.frame.sample(NEW_ROWS, random_state=rng).reset_index(drop=True)
    for name in table.candidates:
        new[name] = rng.choice(table.frame[name], NEW_ROWS)
    return new


def cox_predictions(table, res):
    new = new_rows(table)
    where = {"exog": new, "endog": new.y.to_numpy()}
    if table.has("stratum"):
        where["strata"] = new.stratum.to_numpy()

    def predictor():
        values = res.predict(pred_type="lhr").predicted_values
        return values - values.mean()

    return {
        "linear predictor": predictor,
        "survival": lambda: res.predict(**where, pred_type="surv").predicted_values,
        "cumulative hazard": lambda: res.predict(**where, pred_type="cumhaz").predicted_values,
        "martingale residuals": lambda: res.martingale_residuals,
    }


def glm_predictions(table, res):
    new = new_rows(table)
    exposure = {"exposure": new.exposure.to_numpy()} if table.has("exposure") else {}
    return {"fitted means": res.predict, "means of new rows": lambda: res.predict(new, **exposure)}


def in_r_order(values, names):
    """Coefficients under R's names and in its order; NaN for one that we lack."""
    values = values.rename({"Intercept": "(Intercept)"})
    values = values.rename(lambda name: name.replace("[T.", "").removesuffix("]"))
    return values.reindex(names).to_numpy()


def own_values(table, clustered):
    """Each quantity of the unsearched fit or the error that it raises; or else the refusal."""
    res = attempt(table.search, BY_CLUSTER if clustered else None, keep=".")
    if isinstance(res, str):
        return res
    predictions = cox_predictions if table.family == "Cox" else glm_predictions
    values = {"coefficients": res.params, "standard errors": res.bse, "AIC": res.aic}
    for name, compute in predictions(table, res).items():
        try:
            values[name] = compute()
        except Exception as error:  # A crash is a difference too.
            if SETTINGS.tiny:  # Nobody reads that run's table.
                raise
            values[name] = f"{type(error).__name__}: {error}"
    return values


def differences(ours, answer):
    """A line for each quantity that is not R's."""
    ours = dict(ours)
    theirs = {name: np.array(values, float) for name, values in answer["values"].items()}
    # Under separation, R's values for whatever is infinite only tell where it stopped.
    finite = np.array([not infinite for infinite in answer["infinite"]])
    for name in ("coefficients", "standard errors"):
        ours[name] = in_r_order(ours[name], answer["names"])[finite]
        theirs[name] = np.atleast_1d(theirs[name])[finite]
    if not finite.all():
        for name in ("means of new rows", "linear predictor", "survival", "cumulative hazard"):
            ours.pop(name, None)
    # An error is relative, down to the size below which a quantity is as good as zero.
    floors = {"coefficients": theirs["standard errors"], "standard errors": 0}
    for name, values in ours.items():
        if isinstance(values, str):
            yield f"{name}: {values}"
            continue
        values = np.asarray(values, float)
        size = np.maximum(np.abs(theirs[name]), floors.get(name, 1))
        errors = np.nan_to_num(np.abs(values - theirs[name]) / size, nan=np.inf)
        if (errors > TOLERANCE).any():
            worst = errors.argmax()
            yield f"{name}: {values.flat[worst]:.7g}, but R has {theirs[name].flat[worst]:.7g}"


def compare_unsearched(table, ours, answer):
    """The verdict on one table, and its details."""
    if "error" in answer:
        raise RuntimeError(f"R cannot fit {table.name}: {answer['error']}")
    if isinstance(ours, str):
        return "refused with a message", [ours]
    details = list(differences(ours, answer))
    return "differ" if details else "agree", details


def unsearched():
    cases = [(table, False) for table in TABLES]
    cases += [(table, True) for table in SURVIVAL if table.has("cluster")]
    jobs = [
        r_job(table, table.r_call, clustered=clustered, new=new_rows(table).to_dict("list"))
        for table, clustered in cases
    ]
    fits = in_parallel(own_values, cases)
    answers = ask_r("unsearched", jobs)
    counts = defaultdict(Counter)
    for (table, clustered), ours, answer in zip(cases, fits, answers, strict=True):
        verdict, details = compare_unsearched(table, ours, answer)
        family = "Cox, clustered" if clustered else table.family
        separated = any(answer["infinite"])
        counts[family].update({"tables": 1, verdict: 1, "separated in R": int(separated)})
        for line in details:
            print(family, table.name + " (separated)" * separated, verdict, line, sep=" | ")
    columns = ("tables", "agree", "refused with a message", "differ", "separated in R")
    return tally(counts, columns)


def tally(counts, columns):
    return markdown(
        [
            {"family": family, **{column: count[column] for column in columns}}
            for family, count in counts.items()
        ]
    )


def own_models(search, direction):
    """The terms and the AIC, or the refusal, under the suffix of each variant's column."""
    models = {}
    for suffix, options in (("", {}), (", refit=False", {"refit": False})):
        res = attempt(search, direction=direction, **options)
        models[suffix] = res if isinstance(res, str) else (res.selected_terms, res.aic)
    return models


def compare_search(model, answer):
    """The verdict on one search, and its details."""
    if isinstance(model, str):
        return "refused", model
    terms, aic = model
    ours, theirs = set(terms), set(answer["terms"])
    if ours == theirs:
        return "same model", ""
    only_ours = f"ours has {sorted(ours - theirs)} and AIC {aic:.3f}"
    only_theirs = f"R's has {sorted(theirs - ours)} and AIC {answer['aic']:.3f}"
    return "another model", f"{only_ours}; {only_theirs}"


def same_model():
    models = [(table.family, table, table.search, table.r_call) for table in TABLES]
    models += [
        ("negative binomial", table, table.search_negative_binomial, table.r_call_negative_binomial)
        for table in COUNTS
    ]
    searches = [(*model, direction) for model in models for direction in ("forward", "backward")]
    jobs = [r_job(table, r_call, direction=way) for _, table, _, r_call, way in searches]
    found = in_parallel(own_models, [(search, way) for _, _, search, _, way in searches])
    answers = ask_r("same_model", jobs)
    counts = defaultdict(Counter)
    for (family, table, *_, direction), ours, answer in zip(searches, found, answers, strict=True):
        counts[family]["searches"] += 1
        if "error" in answer:
            counts[family]["R fails"] += 1
            print(family, table.name, direction, "R fails", answer["error"], sep=" | ")
            continue
        for suffix, model in ours.items():
            verdict, detail = compare_search(model, answer)
            counts[family][verdict + suffix] += 1
            if detail:
                print(family, table.name, direction + suffix, verdict, detail, sep=" | ")
    columns = ("searches", "same model", "refused", "R fails", "same model, refit=False")
    return tally(counts, columns)


def with_shuffled_columns(table, rng):
    """The table with copies of some candidates, each shuffled on its own, and the copies' names.

    Whole columns are shuffled, across subjects and clusters. A shuffle within a subject would keep
    the subject's values, and so their effect. One of whole subjects would be null too, but would
    need a clustered covariance; values drawn afresh for each row need none.
    """
    too_few = len(table.candidates) < SHUFFLED_COLUMNS
    sources = rng.choice(table.candidates, SHUFFLED_COLUMNS, replace=too_few)
    copies = {
        f"shuffled_{i}": rng.permutation(table.frame[name].to_numpy())
        for i, name in enumerate(sources)
    }
    return table.frame.assign(**copies), list(copies)


def naive_pvalue(res, term):
    """The Wald test of a term in the naive fit."""
    names = [name for name in res.params.index if name.split("[")[0] == term]
    estimate = res.params[names].to_numpy()
    covariance = res.cov_params().loc[names, names].to_numpy()
    return stats.chi2.sf(estimate @ np.linalg.pinv(covariance) @ estimate, len(names))


def run_count(table):
    """Long tables would take most of the time, so they get half the runs."""
    runs = SHUFFLES / 2 if len(table.frame) > 1000 else SHUFFLES
    return scaled(runs)


def shuffled_runs(table, method, fit_options, runs):
    """The p-values of the selected copies, and the number of runs that were refused."""
    rows, refused = [], 0
    for run in range(runs):
        rng = np.random.default_rng([run, *table.name.encode()])
        data, copies = with_shuffled_columns(table, rng)
        res = attempt(getattr(table, method), fit_options, data=data)
        if isinstance(res, str):
            refused += 1
        elif selected := [term for term in copies if term in res.selected_terms]:
            pvalues = res.term_tests().pvalue
            label = f"{table.name} {run}"
            rows += [(label, pvalues[term], naive_pvalue(res, term)) for term in selected]
    return rows, refused


def shuffled():
    robust = {"cov_type": "HC3"}
    methods = {
        "logistic": (YES_NO, "search", {}),
        "Poisson": (COUNTS, "search", {}),
        "Poisson, HC3": (COUNTS, "search", robust),
        "quasi-Poisson": (COUNTS, "search_as_glm", {"scale": "X2"}),
        "negative binomial": (COUNTS, "search_negative_binomial", {}),
        "negative binomial, HC3": (COUNTS, "search_negative_binomial", robust),
        "Cox": (SURVIVAL, "search", {}),
        "Cox, HC0": (SURVIVAL, "search", {"cov_type": "HC0"}),
    }
    lines = []
    for label, (tables, method, fit_options) in methods.items():
        cases = [(table, method, fit_options, run_count(table)) for table in tables]
        found = in_parallel(shuffled_runs, cases)
        rows = [row for table_rows, _ in found for row in table_rows]
        rows = pd.DataFrame(rows, columns=["run", "selective", "naive"])
        lines.append(
            {
                "model": label,
                "naive": share(rows, rows.naive < 0.05),
                "selective": share(rows, rows.selective < 0.05),
                "shuffled terms selected": f"{len(rows):,}",
                "without a p-value": rows.selective.isna().sum(),
                "runs": f"{sum(map(run_count, tables)):,}",
                "refused": f"{sum(refused for _, refused in found):,}",
            }
        )
    return markdown(lines)


def our_seconds(table):
    """The least of a few times from formula to summary; NaN if the table is refused."""
    times = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        res = attempt(table.search)
        if isinstance(res, str):
            return np.nan
        str(res.summary())
        times.append(time.perf_counter() - started)
    return min(times)


def timing():
    warnings.simplefilter("ignore")
    jobs = [r_job(table, table.r_call, repeats=REPEATS) for table in TABLES]
    ours = [our_seconds(table) for table in TABLES]
    answers = ask_r("timing", jobs, cached=False)  # Both are timed under the same load.
    times = pd.DataFrame(
        {
            "family": [table.family for table in TABLES],
            "ours": ours,
            "theirs": [answer.get("seconds", np.nan) for answer in answers],
        }
    )
    return markdown(
        [
            {
                "family": family,
                "tables": len(rows),
                "selective_ols, s": f"{rows.ours.median():.3f}",
                "R's `step`, s": f"{rows.theirs.median():.3f}",
                "ratio": f"{(rows.ours / rows.theirs).median():.2f}",
            }
            for family, rows in times.dropna().groupby("family", sort=False)
        ]
    )


if __name__ == "__main__":
    main(__doc__, unsearched, same_model, shuffled, timing, pages={"timing": "performance.md"})
