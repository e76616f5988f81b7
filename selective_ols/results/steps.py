"""The moves of a search as a table."""

import numpy as np
import pandas as pd

from ..fitting.selective_tests import SelectiveTests
from ..selection.criteria import Penalised
from ..selection.search import Round
from .constraints import option_name

_COLUMNS = {
    "stage": int, "action": str, "term": str, "df": int, "rss": float, "rule": str,
    "criterion": float,
}  # fmt: skip


def criterion_value(inference: SelectiveTests, round_: Round, option: int) -> float:
    """The criterion of the current model (option 0) or of the winner; or a test's statistic."""
    search, problem = inference.selection.search, inference.selection.problem
    rule, ranks = search.plan.rules[round_.stage], round_.weights.ranks[0]
    rss = round_.new_rss if option == round_.winner else round_.rss
    if not isinstance(rule.criterion, Penalised):
        if round_.targets is None:
            pair, ranks = [round_.rss, rss], ranks[[0, option]]
        else:
            pair = [search.plan.space.fit(mask, search.y)[0] for mask in round_.targets]
        return rule.criterion.value(max(pair), min(pair), int(np.ptp(ranks)), int(ranks.max()))
    model = round_.outcome(option)
    rank, chosen = int(ranks[option]), int(rule.chosen(model))
    value = problem.variance.criterion_value(rule.criterion, rss, rank, chosen)
    if rule.criterion.name != "adjr2":
        return value
    constants = 1 if (model & problem.terms.intercept).any() else 0
    total = inference.law.searched[constants:]
    return 1 - value / float(total @ total) * (problem.variance.rows - constants)


def steps_table(inference: SelectiveTests) -> pd.DataFrame:
    rows, spec, terms = {}, inference.spec, inference.selection.problem.terms
    for round_ in inference.selection.search.rounds:
        if round_.moved:
            name, ranks = option_name(terms, round_, round_.winner), round_.weights.ranks[0]
            if round_.targets is None:
                action, term, df = name[0], name[2:], abs(ranks[round_.winner] - ranks[0])
            else:
                action, term, df = "=", name, ranks[round_.winner]
            value = criterion_value(inference, round_, round_.winner)
            rule = spec.stages[round_.stage].criterion
            rows[round_.step] = round_.stage + 1, action, term, df, round_.new_rss, rule, value
    index = pd.Index(list(rows), dtype=int, name="step")
    return pd.DataFrame(list(rows.values()), index, list(_COLUMNS)).astype(_COLUMNS)
