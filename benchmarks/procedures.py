"""The searches of SAS, SPSS and Stata: their steps, coverage, false findings and time.

    python benchmarks/procedures.py [PART ...] [--write]

The parts are procedure_steps, procedure_coverage, procedure_shuffled and procedure_speed; the
default is all. Prints tables of docs/validation.md and docs/performance.md.
"""

import sys
import time
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from designs import ACTIVE, draw, draw_outcome
from report import markdown
from scipy import special
from study import RUNS_PER_DESIGN, main, on_designs, scaled, share, sized
from versus_r import COUNTS, SURVIVAL, YES_NO, in_parallel, naive_pvalue, with_shuffled_columns

import selective_ols as so

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from brute_force import BruteForce  # noqa: E402
from programs import Program, Refits  # noqa: E402

STATA_LEVELS = {"alpha_enter": 0.1, "alpha_remove": 0.2}
STATA = [
    f"stata {way}{both}{test}"
    for way in ("forward", "backward")
    for both in ("", " stepwise")
    for test in ("", " lr")
]
SAS = ["sas forward", "sas backward", "sas stepwise"]
SPSS = [f"spss {way}{test}" for way in ("forward", "backward") for test in ("", " lr", " wald")]
NAMES = {
    "linear": [*SAS, "spss forward", "spss backward", "spss stepwise", *STATA],
    "logistic": [*SAS, *SPSS, *STATA],
    "Cox": [*SAS, *SPSS, *STATA],
}


class PlainCox:
    """Breslow's partial likelihood from a matrix of who is at risk. PHReg is too slow for this."""

    def __init__(self, at_risk, deaths, status, x):
        self.at_risk, self.deaths, self.status, self.x = at_risk, deaths, status, x

    @classmethod
    def maker(cls, frame):
        frame = pd.DataFrame({"stratum": "", "entry": -np.inf, **frame})
        deaths = frame[frame.status == 1].groupby(["stratum", "y"]).size()
        at_risk = [
            (frame.stratum == stratum) & (frame.entry < when) & (when <= frame.y)
            for stratum, when in deaths.index
        ]
        return partial(cls, np.array(at_risk, float), deaths.to_numpy(), frame.status.to_numpy())

    def loglike(self, params):
        predictor = self.x @ params
        return self.status @ predictor - self.deaths @ np.log(self.at_risk @ np.exp(predictor))

    def _expected(self, params):
        """The expected events of each row, and the mean of the columns in each risk set."""
        risks = np.exp(self.x @ params)
        totals = self.at_risk @ risks
        means = self.at_risk @ (self.x * risks[:, None]) / totals[:, None]
        return risks * (self.deaths / totals @ self.at_risk), means

    def score(self, params):
        return (self.status - self._expected(params)[0]) @ self.x

    def hessian(self, params):
        expected, means = self._expected(params)
        return (means.T * self.deaths) @ means - (self.x.T * expected) @ self.x

    def fit(self, **_):
        params = np.zeros(self.x.shape[1])
        for _ in range(100):
            hessian = self.hessian(params)
            step = np.linalg.solve(-hessian, self.score(params))
            if np.abs(step).max() < 1e-8:
                break
            params = params + step / max(2 * np.abs(step).max(), 1)
        return SimpleNamespace(params=params, cov_params=lambda: np.linalg.inv(-hessian))


def as_model(model, table, frame):
    """The frame with a response y that suits the model, and the options that name its roles."""
    candidates = [name for name in frame if name in table.candidates or "shuffled" in name]
    if model == "Cox":
        roles = {"entry": table.column("entry"), "strata": table.column("stratum")}
        return frame, candidates, {"status": "status", **roles}
    y = frame.y
    if model == "logistic" and table.family == "Cox":
        y = frame.status
    elif model == "logistic" and (table.family == "Poisson" or table.has("failures")):
        y = (y > y.median()) * 1.0
    elif model == "linear" and table.family == "logistic":  # Its most varied column.
        y = frame[name := frame[table.candidates].select_dtypes("number").nunique().idxmax()]
        candidates.remove(name)
    elif model == "linear":
        y = np.log1p(y)
    return frame.assign(y=y), candidates, {}


def fit(model, frame, terms, roles, **options):
    """The results; None if the data are refused."""
    function = {"linear": so.ols, "logistic": so.logit, "Cox": so.phreg}[model]
    try:
        return function(f"y ~ {' + '.join(terms)}", frame, **roles, **options, progress=False).fit()
    except ValueError:
        return None


def tables_for(model):
    if model == "Cox":
        return SURVIVAL
    tables = [*YES_NO, *COUNTS, *SURVIVAL]
    return [table for table in tables if model != "linear" or table.name != "datasets/esoph"]


def compare_steps(model, table):
    """For each procedure, whether its steps are the plain loop's; none if the table is unfit."""
    frame, terms, roles = as_model(model, table, table.frame)
    full = fit(model, frame, terms, roles, keep=".")
    if full is None or full.pvalues.isna().any():  # It is separated, or has aliased columns.
        return {}
    if model == "linear":
        pvalue = partial(BruteForce(f"y ~ {' + '.join(terms)}", frame).pvalue, frame.y.to_numpy())
    else:
        make = PlainCox.maker(frame) if model == "Cox" else partial(sm.Logit, frame.y.to_numpy())
        pvalue = Refits(terms, frame, make, constant=model != "Cox").pvalue
    pvalue, same = cache(pvalue), {}
    for name in NAMES[model]:
        options = {"procedure": name, **(STATA_LEVELS if name in STATA else {})}
        program = Program(terms, pvalue)
        program.run(terms if "backward" in name else (), model == "linear", **options)
        res = fit(model, frame, terms, roles, **options)
        ours = None if res is None else res.steps[["action", "term"]].to_numpy().tolist()
        same[name] = ours == [list(step[:2]) for step in program.steps]
        if not same[name]:
            print(model, table.name, name, ours, program.steps, sep=" | ", flush=True)
    return same


def procedure_steps():
    cases = [(model, table) for model in NAMES for table in tables_for(model)]
    agreed, tried = defaultdict(Counter), defaultdict(Counter)
    for (model, _), same in zip(cases, in_parallel(compare_steps, cases), strict=True):
        for name, is_same in same.items():
            agreed[name][model] += is_same
            tried[name][model] += 1
    rows = defaultdict(list)
    for name, counts in sorted(tried.items()):
        cells = tuple(f"{agreed[name][m]} of {counts[m]}" if counts[m] else "" for m in NAMES)
        rows[name.split()[0], cells].append(name)
    return markdown(
        [
            {"each of these procedures": ", ".join(names), **dict(zip(NAMES, cells, strict=True))}
            for (_, cells), names in rows.items()
        ]
    )


@dataclass(frozen=True)
class Case:
    """The paper's design with 8 predictors, a real factor of 3 levels and an idle one of 4."""

    model: str
    n: int
    procedure: str
    alpha_enter: float | None = None
    alpha_remove: float | None = None

    @property
    def label(self):
        levels = "".join(f", {a:g}" for a in (self.alpha_enter, self.alpha_remove) if a)
        return f"{self.model}, n={self.n}, {self.procedure}{levels}"

    def search(self, data):
        options = {key: vars(self)[key] for key in ("procedure", "alpha_enter", "alpha_remove")}
        if self.model == "Cox":
            return so.phreg("y ~ .", data, status="status", **options)
        return (so.ols if self.model == "linear" else so.logit)("y ~ .", data, **options)

    def outcome(self, rng, data, predictor):
        if self.model == "linear":
            return data.assign(y=predictor + rng.standard_normal(self.n))
        return draw_outcome(rng, "phreg" if self.model == "Cox" else "logit", data, predictor)


CASES = [
    Case("linear", 60, "sas stepwise", 0.3, 0.15),
    Case("linear", 60, "stata backward stepwise", 0.1, 0.2),
    *(
        Case(model, n, *search)
        for model, n in (("logistic", 200), ("Cox", 150))
        for search in (("sas stepwise", 0.2, 0.15), ("spss backward",), ("stata forward", 0.15))
    ),
]


def has_circled(res):
    return "back to an earlier model" in " ".join(str(res.summary()).split())


def coverage_runs(seed, case):
    warnings.simplefilter("ignore")
    data, mean, _ = draw(seed, case.n, 8)
    rng = np.random.default_rng([seed, 1])
    data["real"] = np.resize([*"abc"], case.n)
    data["idle"] = pd.qcut(data.x5 + 2 * rng.standard_normal(case.n), 4, [*"abcd"]).astype(str)
    predictor = mean / mean.std() + 0.6 * (data.real == "b").to_numpy()
    searches = [case.search(case.outcome(rng, data, predictor)) for _ in range(sized(4, tiny=1))]
    truth = {
        "linear": {"mean": predictor, "sigma": 1.0},
        "logistic": {"mean": special.expit(predictor)},
        "Cox": {"mean": np.exp(-predictor)},
    }[case.model]
    rows = so.simulate(
        searches[0], **truth, reps=RUNS_PER_DESIGN, random_state=seed, progress=False
    ).dropna(subset="lower")
    circles = [has_circled(search.fit("path")) for search in searches]
    return rows.assign(circles=np.mean(circles))


def procedure_coverage():
    table = []
    for case in CASES:
        rows = on_designs(coverage_runs, 1600 if case.model == "linear" else 600, case)
        is_real = rows.term.str.split("[").str[0].isin([*ACTIVE, "real"])
        naive = rows.target.between(rows.naive_lower, rows.naive_upper)
        circles = rows.groupby(rows.run // RUNS_PER_DESIGN).circles.first()
        table.append(
            {
                "case": case.label,
                "naive, noise": f"{naive[~is_real].mean():.2f}",
                "selective, real": share(rows[is_real], rows.covered),
                "selective, noise": share(rows[~is_real], rows.covered),
                "circles": f"{circles.mean():.0%}",
            }
        )
        print(*table[-1].values(), sep=" | ", flush=True)
    return markdown(table)


SHUFFLED_SEARCHES = [
    {"procedure": "sas stepwise", "alpha_enter": 0.2, "alpha_remove": 0.2},
    {"procedure": "spss backward"},
    {"procedure": "stata backward", "alpha_remove": 0.2},
]


def shuffled_runs(model, table):
    """The p-values of the selected copies. The runs take the searches in turn."""
    rows = []
    for run in range(scaled(12 if len(table.frame) > 1000 else 36)):
        rng = np.random.default_rng([run, *table.name.encode()])
        frame, copies = with_shuffled_columns(table, rng)
        res = fit(model, *as_model(model, table, frame), **SHUFFLED_SEARCHES[run % 3])
        if res is not None and (selected := set(copies) & set(res.selected_terms)):
            pvalues, label = res.term_tests().pvalue, f"{table.name} {run}"
            rows += [(label, pvalues[term], naive_pvalue(res, term)) for term in selected]
    return rows


def procedure_shuffled():
    lines = []
    for model in NAMES:
        tables = YES_NO if model == "logistic" else tables_for(model)
        found = in_parallel(shuffled_runs, [(model, table) for table in tables])
        rows = pd.DataFrame(sum(found, []), columns=["run", "selective", "naive"])
        lines.append(
            {
                "model": model,
                "naive": share(rows, rows.naive < 0.05),
                "selective": share(rows, rows.selective < 0.05),
                "shuffled terms selected": f"{len(rows):,}",
                "without a p-value": rows.selective.isna().sum(),
            }
        )
        print(*lines[-1].values(), sep=" | ", flush=True)
    return markdown(lines)


def procedure_speed():
    data, mean, _ = draw(0, *sized((100_000, 50), tiny=(200, 5)))
    data = draw_outcome(np.random.default_rng(1), "logit", data, mean / mean.std())
    formula = "y ~ " + " + ".join(data.columns.drop("y"))

    def seconds(make, **options):
        times = []
        for _ in range(sized(3, tiny=1)):
            started = time.perf_counter()
            str(make(formula, data, **options).fit(disp=False).summary())
            times.append(time.perf_counter() - started)
        return min(times)

    naive, search = seconds(smf.logit), partial(so.logit, progress=False)
    table = []
    for name, direction in (
        ("sas forward", "forward"),
        ("sas stepwise", "both"),
        ("sas backward", "backward"),
        ("spss forward", "both"),
        ("stata forward", "forward"),
    ):
        levels = {"alpha_remove": 0.05} if direction == "backward" else {"alpha_enter": 0.05}
        ours = seconds(search, procedure=name, **levels)
        ratios = seconds(search, direction=direction, criterion="lrt", **levels)
        table.append(
            {
                "procedure": name,
                "seconds": f"{ours:.1f}",
                "naive fits": f"{ours / naive:.1f}",
                'naive fits with `criterion="lrt"`': f"{ratios / naive:.1f}",
            }
        )
    return markdown(table)


if __name__ == "__main__":
    parts = procedure_steps, procedure_coverage, procedure_shuffled, procedure_speed
    main(__doc__, *parts, pages={"procedure_speed": "performance.md"})
