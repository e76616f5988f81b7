"""Searches of ordinal and multinomial models: against R's, and their coverage.

    python benchmarks/categorical.py [PART ...] [--write]

The parts are categorical_versus_r, which needs R with MASS, nnet and jsonlite, and
categorical_coverage; the default is both. Prints tables of docs/studies.md.
"""

import timeit
import tracemalloc
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from designs import ACTIVE, draw
from outcome_tables import Table
from report import markdown
from statsmodels.miscmodels.ordinal_model import OrderedModel
from study import RUNS_PER_DESIGN, main, on_designs, share, sized
from versus_r import ask_r

import selective_ols

RUNS = 500
MODELS = {"logit": "ordinal logit", "probit": "ordinal probit", "multinomial": "multinomial"}
SEARCHES = [(way, criterion) for way in ("forward", "backward") for criterion in ("aic", "bic")]


def unfitted(model, formula, data):
    """statsmodels' results after one iteration, since `step` takes only their rows."""
    options = {"method": "bfgs", "maxiter": 1, "skip_hessian": True, "disp": False}
    if model == "multinomial":
        return smf.mnlogit(formula, data).fit(**options)
    return OrderedModel.from_formula(formula, data, distr=model).fit(**options)


@dataclass(frozen=True)
class Levels(Table):
    """`order` lists the levels, between commas, if they do not sort."""

    order: str = ""

    @property
    def coded(self):
        levels = self.order.split(",") if self.order else sorted(set(self.frame.y))
        return self.frame.assign(y=self.frame.y.map(levels.index))

    @property
    def standardised(self):
        """For R, whose optimisers stall on columns of unlike sizes. No deviance changes."""
        numbers = self.frame[self.candidates].select_dtypes("number")
        return self.coded.assign(**(numbers - numbers.mean()) / numbers.std())


# They were chosen by their subject, columns and size, not by how they fit.
ORDERED = [
    Levels("AER/Affairs", "rating", without="rating"),
    Levels("AER/BankWages", "job", without="job", order="custodial,admin,manage"),
    Levels("MASS/survey", "Smoke", "Sex Pulse Height Age Fold", order="Never,Occas,Regul,Heavy"),
    Levels("MASS/birthwt", "ftv", "age lwt race smoke ht ui", factors="race"),
    Levels("carData/WVS", "poverty", without="poverty", order="Too Little,About Right,Too Much"),
    Levels("carData/Salaries", "rank", without="rank", order="AsstProf,AssocProf,Prof"),
    Levels("datasets/mtcars", "carb", "mpg disp hp wt qsec am"),
    Levels("Ecdat/Mathlevel", "mathlevel", without="mathlevel"),
    Levels("ISLR/Carseats", "ShelveLoc", without="ShelveLoc", order="Bad,Medium,Good"),
    Levels("openintro/hsb2", "ses", without="ses id", order="low,middle,high"),
    Levels("pscl/admit", "score", without="score"),
    Levels("survival/pbc", "stage", "age sex ascites hepato spiders bili albumin platelet"),
    Levels("wooldridge/pension", "pctstck", "choice age educ female black married wealth89"),
]
UNORDERED = [
    Levels("AER/CPS1985", "occupation", "wage education age ethnicity region gender union"),
    Levels("carData/BEPS", "vote", without="vote"),
    Levels("carData/Chile", "vote", without="vote"),
    Levels("carData/Prestige", "type", without="type census"),
    Levels("carData/Womenlf", "partic", without="partic"),
    Levels("datasets/iris", "Species", without="Species"),
    Levels("datasets/mtcars", "gear", "mpg disp hp drat wt qsec"),
    Levels("Ecdat/Heating", "depvar", "income agehed rooms region"),
    Levels("ISLR/Auto", "origin", without="origin name"),
    Levels("MASS/fgl", "type", without="type"),
    Levels("MASS/painters", "School", without="School"),
    Levels("openintro/hsb2", "prog", without="prog id"),
    Levels("palmerpenguins/penguins", "island", without="island species"),
]
TABLES = {"logit": ORDERED, "probit": ORDERED, "multinomial": UNORDERED}


def r_job(model, table):
    directions, criteria = zip(*SEARCHES, strict=True)
    job = {
        "model": model,
        "formula": table.formula_and_data(None)[0],
        "rows": table.standardised.to_dict("list"),
    }
    return {**job, "directions": directions, "criteria": criteria}


def own_searches(model, table):
    fit = unfitted(model, *table.formula_and_data(table.coded))
    return [selective_ols.step(fit, direction=way, criterion=by).fit() for way, by in SEARCHES]


def compared_with_r(model, table, ours, answers):
    """A row for each search. The deviance is known where the search has moved."""
    for (direction, criterion), res, theirs in zip(SEARCHES, ours, answers, strict=True):
        is_same = set(res.selected_terms) == set(theirs["terms"])
        gaps = abs(res.steps.deviance.tail(1) - theirs["deviance"])
        if not is_same:
            print(model, table.name, direction, criterion, theirs, res.steps, sep="\n")
        yield {
            "same": is_same,
            "gap": gaps.sum() if is_same else 0,
            "separated": any("separation in" in text for text in res._cautions()),
        }


def categorical_versus_r():
    warnings.simplefilter("ignore")
    lines, script = [], Path(__file__).with_suffix(".R")
    for model, tables in TABLES.items():
        tables = sized(tables, tiny=tables[3:4])
        ours = [own_searches(model, table) for table in tables]
        answers = ask_r(model, [r_job(model, table) for table in tables], script=script)
        pairs = zip(tables, ours, answers, strict=True)
        rows = pd.DataFrame(row for pair in pairs for row in compared_with_r(model, *pair))
        lines.append(
            {
                "model": MODELS[model],
                "tables": len(tables),
                "searches": len(rows),
                "R's model": rows.same.sum(),
                "separated": rows.separated.sum(),
                "deviances differ by": f"{rows.gap.max():.0e}",
            }
        )
    return markdown(lines)


SLOPES = {"x1": 1.0, "x2": 0.7, "x3": 0.6, "x4[T.b]": 0.6, "x4[T.c]": 1.2}
PROBIT_SCALE = 0.6
# The model, the rows, and the search.
CASES = [
    *((model, nobs, "backward") for model in MODELS for nobs in (150, 500)),
    ("logit", 150, "screen"),
]


def design(seed, nobs, correlation):
    """Eight predictors, of which x4 and x8 are factors of three levels."""
    data = draw([seed, nobs], nobs, 8, correlation)[0].drop(columns="y")
    factors = {name: pd.qcut(data[name], 3, [*"abc"]) for name in ("x4", "x8")}
    return data.assign(**factors)


def draw_levels(rng, model, predictor):
    """The outcome, and the true coefficients that are not 0."""
    if model == "multinomial":
        utilities = np.outer(predictor, [0, 1, -0.5]) + rng.gumbel(size=(len(predictor), 3))
        truth = {f"y1_{name}": slope for name, slope in SLOPES.items()}
        truth |= {f"y2_{name}": -0.5 * slope for name, slope in SLOPES.items()}
        return utilities.argmax(axis=1), truth
    scale, errors = (1, rng.logistic) if model == "logit" else (PROBIT_SCALE, rng.normal)
    latent = predictor + errors(size=len(predictor)) / scale
    return np.digitize(latent, [-1, 0.5, 2]), {k: scale * slope for k, slope in SLOPES.items()}


def runs_on_design(seed, model, nobs, direction):
    """The runs that keep every real term, in which the true coefficients are the target."""
    warnings.simplefilter("ignore")
    # Correlated noise terms would pass a screening easily, and leave it nothing to correct.
    data = design(seed, nobs, 0 if direction == "screen" else 0.2)
    rng, frames = np.random.default_rng([seed, nobs, 1]), []
    columns = np.column_stack([data[ACTIVE[:3]], data.x4 == "b", data.x4 == "c"])
    predictor, formula = columns @ list(SLOPES.values()), f"y ~ {' + '.join(data)}"
    options = {"criterion": "lrt"} if direction == "screen" else {}
    for run in range(RUNS_PER_DESIGN):
        y, truth = draw_levels(rng, model, predictor)
        fit = unfitted(model, formula, data.assign(y=y))
        res = selective_ols.step(fit, direction=direction, **options).fit()
        if set(ACTIVE) <= set(res.selected_terms):
            frame = res.to_frame(naive=True).dropna()  # An infinite coefficient has no interval.
            frames.append(frame.assign(run=run, target=[truth.get(k, 0) for k in frame.index]))
    return pd.concat(frames) if frames else None


def categorical_coverage():
    table = []
    for model, nobs, direction in CASES:
        rows = on_designs(runs_on_design, RUNS, model, nobs, direction)
        real, noise = rows[rows.active], rows[~rows.active]
        naive = rows.target.between(rows.naive_lower, rows.naive_upper)
        table.append(
            {
                "model": MODELS[model],
                "n": nobs,
                "search": "screening at 0.05" if direction == "screen" else "backward, AIC",
                "runs": rows.run.nunique(),
                "real": share(real, rows.covered),
                "noise": share(noise, rows.covered),
                "naive, noise": share(noise, naive, 2),
            }
        )
    return markdown(table)


def ordinal_levels():
    """The time and the peak memory of a search by score tests, as the levels grow."""
    nobs, table = sized(2000, tiny=200), []
    data = design(0, nobs, 0.2)
    latent = data.x1 + 0.5 * data.x2 + np.random.default_rng(0).logistic(size=nobs)
    for levels in sized((10, 40, 100), tiny=(3, 5)):
        outcome = pd.qcut(latent, levels, labels=False)
        fit = unfitted("logit", f"y ~ {' + '.join(data)}", data.assign(y=outcome))
        search = selective_ols.step(fit, procedure="sas stepwise")
        seconds = min(timeit.repeat(search.fit, number=1, repeat=sized(5, tiny=1)))
        tracemalloc.start()
        search.fit()
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        table.append({"levels": levels, "seconds": f"{seconds:.2f}", "MB": f"{megabytes:.0f}"})
    return markdown(table)


if __name__ == "__main__":
    parts = categorical_versus_r, categorical_coverage, ordinal_levels
    main(__doc__, *parts, page="studies.md", pages={"ordinal_levels": "performance.md"})
