"""The coefficients and the steps of a search, as frames."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Results

from ...aliases import Floats
from ...analysis import Analysis
from ...reduced_problem.options import bare_test_name
from ...reduced_problem.selective_tests import SelectiveTests
from ...selection.criteria import Penalised, Test
from ...selection.search import Round
from ..constraints import option_name
from ..targets import Target


class Shown(Protocol):
    """A selective result, as the code that displays it sees it. Other members are statsmodels'."""

    naive: Results
    _analysis: Analysis

    @property
    def _inference(self) -> SelectiveTests: ...

    def __getattribute__(self, name: str) -> Any: ...


def shown(target: Target, values: ArrayLike, ratio: str | None) -> Floats:
    """Return a copy of `values`, which has a row for each parameter of `target`, for display.

    With a `ratio`, such as "odds ratio", the rows of the coefficients are exponentiated, but not
    those of nuisance parameters.
    """
    copy, count = np.array(values), len(target.tests.names)
    if ratio:
        with np.errstate(over="ignore"):
            copy[:count] = np.exp(copy[:count])
    return copy


def naive_values(target: Target, alpha: float, ratio: str | None) -> list[Floats]:
    """Return three arrays that ignore the search: the p-values, and the lower and upper ends.

    Each has a value for each of ``target.names``, which is NaN if that is not estimable. With a
    `ratio`, such as "odds ratio", the ends of the coefficients' intervals are exponentiated.
    """
    usable, tests = np.isfinite(target.bse), target.tests
    usable[: len(tests.names)] = tests.model.estimable[tests.positions]
    ends = shown(target, target.naive_intervals(alpha), ratio)
    return [np.where(usable, column, np.nan) for column in (target.naive_pvalues, *ends.T)]


def coefficient_table(target: Target, alpha: float, ratio: str | None, naive: bool) -> pd.DataFrame:
    """Return the table of ``to_frame``: each estimate with its selective p-value and interval.

    With a `ratio`, such as "odds ratio", estimates and intervals are exponentiated. `naive` adds
    the p-values and intervals that ignore the search.
    """
    terms = np.array(target.names, dtype=object)
    for term, positions in target.tests.terms.items():
        terms[positions] = term
    ends = shown(target, target.intervals(alpha), ratio)
    columns = {
        "term": terms,
        "estimate": shown(target, target.params, ratio),
        "std_err": target.bse,
        "pvalue": target.pvalues,
        "lower": ends[:, 0],
        "upper": ends[:, 1],
    }
    if naive:
        labels = "naive_pvalue", "naive_lower", "naive_upper"
        columns.update(zip(labels, naive_values(target, alpha, ratio), strict=True))
    table = pd.DataFrame(columns, pd.Index(target.names, name="coefficient"))
    table.attrs["target"] = target.name
    return table


_COLUMNS = {
    "stage": int, "action": str, "term": str, "df": int, "rss": float, "rule": str,
    "criterion": float,
}  # fmt: skip


def _misfit(inference: SelectiveTests, round_: Round, option: int) -> float:
    """Return the RSS that choice `option` of the step `round_` leads to, or else its deviance.

    The deviance is given if the search refitted a likelihood. In a stepwise search, `option` must
    be the winner, or 0 for staying.
    """
    search, deviances = inference.selection.search, inference.selection.problem.deviances
    if deviances is not None and deviances.screened is not None and round_.term is not None:
        return float(deviances.screened.deviances[round_.step - 1, option])
    if deviances is not None:
        return deviances.of(round_.mask, option, round_.targets is not None)
    if option == round_.winner:
        return round_.new_rss
    if round_.targets is None:
        return round_.rss
    return search.plan.space.fit(round_.targets[option], search.y)[0]


def _test_of(inference: SelectiveTests, round_: Round) -> Test | None:
    """Return the test that decided the step `round_`; None if a criterion such as AIC did."""
    criterion = inference.selection.search.rules[round_.stage].criterion
    if not isinstance(criterion, Test):
        return None
    return criterion.of_moves(round_.targets is not None or not round_.mask[round_.winner - 1])


def _statistic(inference: SelectiveTests, round_: Round, test: Test) -> float:
    """Return the statistic, such as F or χ², of the `test` that decided the step `round_`."""
    deviances = inference.selection.problem.deviances
    if deviances is not None and test.statistic is not None:
        if round_.term is None:
            return deviances.statistic(test.statistic, round_.mask, round_.winner)
        assert deviances.screened is not None and deviances.screened.statistics is not None
        return float(deviances.screened.statistics[round_.step - 1])
    options = [0, round_.winner] if round_.targets is None else [0, 1]
    pair, ranks = [_misfit(inference, round_, i) for i in options], round_.weights.ranks[0, options]
    return test.value(max(pair), min(pair), int(np.ptp(ranks)), int(ranks.max()))


def criterion_value(inference: SelectiveTests, round_: Round, option: int) -> float:
    """Return the AIC or other criterion of the model that a choice in the step `round_` leads to.

    `option` is the number of that choice: ``round_.winner``, or 0 for staying. If a test decided
    the step, return its statistic, whatever the option.
    """
    search, problem = inference.selection.search, inference.selection.problem
    rule, ranks = search.rules[round_.stage], round_.weights.ranks[0]
    if (test := _test_of(inference, round_)) is not None:
        return _statistic(inference, round_, test)
    assert isinstance(rule.criterion, Penalised)
    rss = _misfit(inference, round_, option)
    model = round_.outcome(option)
    rank, chosen = int(ranks[option]), int(rule.chosen(model))
    value = problem.variance.criterion_value(rule.criterion, rss, rank, chosen)
    if rule.criterion.name != "adjr2":
        return value
    constants = 1 if (model & problem.terms.intercept).any() else 0
    total = inference.law.searched[constants:]
    return 1 - value / float(total @ total) * (problem.variance.observations - constants)


def steps_table(inference: SelectiveTests) -> pd.DataFrame:
    """Return the table of ``res.steps``, with a row for each move or screening test."""
    rows, spec, terms = {}, inference.spec, inference.selection.problem.terms
    moves = [round_ for round_ in inference.selection.search.rounds if round_.moved]
    for round_ in moves:
        name, ranks = option_name(terms, round_, round_.winner), round_.weights.ranks[0]
        shown = round_.winner
        if round_.term is not None:
            action, term, df, shown = "test", terms.names[round_.term], ranks[1] - ranks[0], 1
        elif round_.targets is None:
            action, term, df = name[0], name[2:], abs(ranks[round_.winner] - ranks[0])
        else:
            action, term, df = "=", name, ranks[round_.winner]
        value = criterion_value(inference, round_, round_.winner)
        stage = spec.stages[round_.stage]
        rule = stage.criterion if stage.procedure is None else stage.procedure.name
        rss = _misfit(inference, round_, shown)
        rows[round_.step] = round_.stage + 1, action, term, df, rss, rule, value
    index = pd.Index(list(rows), dtype=int, name="step")
    table = pd.DataFrame(list(rows.values()), index, list(_COLUMNS)).astype(_COLUMNS)
    at_zero = inference.selection.problem.variance.deviance(0.0)
    if at_zero is not None:
        table = table.assign(deviance=table["rss"] + at_zero)
    screens = spec.stages[0].direction == "screen"
    if not (spec.by_pvalue or screens):
        return table
    tests = _test_columns(inference, moves, table)
    if spec.by_pvalue:
        table = table.assign(**tests)
    if screens:
        passed = [None if round_.term is None else round_.winner == 1 for round_ in moves]
        table = table.assign(pvalue=tests["pvalue"], passed=pd.array(passed, dtype="boolean"))
    return table


def _test_columns(
    inference: SelectiveTests, moves: list[Round], table: pd.DataFrame
) -> pd.DataFrame:
    """Return the ``test``, ``statistic`` and ordinary ``pvalue`` of each of the search's `moves`.

    `table` is the table of steps, with a row for each move, and the result has its index. A move
    that no test decided has missing values.
    """
    rows = {}
    for round_, statistic, df in zip(moves, table["criterion"], table["df"], strict=True):
        if (test := _test_of(inference, round_)) is not None:
            larger = round_.winner if round_.term is None else 1
            rank = int(round_.weights.ranks[0, [0, larger]].max())
            rows[round_.step] = (
                bare_test_name(test.name),
                statistic,
                test.pvalue(statistic, df, rank),
            )
    types = {"test": str, "statistic": float, "pvalue": float}
    return (
        pd.DataFrame(list(rows.values()), list(rows), list(types))
        .astype(types)
        .reindex(table.index)
    )
