"""Why a selective interval is what it is: the nearest edges of its region."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..aliases import Bools, State
from ..inference.exact import Exact
from ..inference.hypotheses import Line
from ..inference.probing import FARTHEST, Probed
from ..reduced_problem.selective_tests import SelectiveTests
from ..selection.search import CycleError, Search, run
from ..storage.versions import upgraded_object, versioned
from .constraints import Constraints
from .targets import Target

CLOSE = 1.0
"""An edge nearer than this many sd visibly widens an interval."""


@dataclass(frozen=True, repr=False, eq=False)
class Explanation:
    """What `SelectiveResults.explain` finds. Print it for the words.

    Attributes
    ----------
    name : str
        The coefficient or term.
    estimate, sd : float
        The estimate that the search saw and its standard deviation; for a
        term of several columns, its χ statistic and 1.
    edges : DataFrame
        The rows "below" and "above". ``edge`` is the nearest value at which the
        selection changes and ``distance`` is how many sd away it is; both are
        infinite if there is none. There the `Constraint` ``comparison`` flips,
        and the search selects the terms in ``model``. A selector has no ``comparison``.
    text : str
        The explanation in words, as it is printed.
    """

    name: str
    estimate: float
    sd: float
    edges: pd.DataFrame
    text: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.text)}</pre>"

    def __getstate__(self) -> State:
        edges = self.edges.to_dict("index")
        return versioned(
            name=self.name, estimate=self.estimate, sd=self.sd, edges=edges, text=self.text
        )

    def __setstate__(self, state: State) -> None:
        state = upgraded_object("explanation", state)
        edges = _edge_table(state["edges"])
        Explanation.__init__(
            self, state["name"], state["estimate"], state["sd"], edges, state["text"]
        )


def _edge_table(rows: dict[str, State]) -> pd.DataFrame:
    """Return `Explanation.edges` from a dict of its rows, "below" and "above"."""
    return pd.DataFrame(list(rows.values()), index=list(rows))


def explain(target: Target, constraints: Constraints, name: str) -> Explanation:
    """Find the nearest values of an estimate at which the selection changes, and say how it does.

    `name` is a coefficient of the model `target`, or a term of several columns for its χ statistic.
    `constraints` holds the comparisons of the search, of which one is named on each side.
    """
    inference, (line, pvalue) = target.selective, target.line(name)
    what = "chi statistic" if line.df > 1 else "estimate"
    scale = f" (sd {line.sd:.3g})" if what == "estimate" else f" on {line.df} df"
    paragraphs = [f"{name}: {what} {line.observed:.4g}{scale}, selective p-value {pvalue:.3g}."]
    if target.name == "full":
        paragraphs[0] += " That is in the full model, where only this term's selection counts."
    if inference.spec.randomize:
        what = f"noisy {what}"
        paragraphs[0] += f" The search saw the {what} {line.searched:.4g}."
    if inference.law.pivot is Exact:
        paragraphs[0] += " With sigma='exact' the edges depend on the value tested; here it is 0."
    is_probed = isinstance(line.pivot, Probed)
    rows: dict[str, State] = {}
    for side, edge in zip(("below", "above"), line.edges, strict=True):
        row = rows[side] = {"edge": line.searched + edge * line.sd, "distance": abs(edge)}
        row["comparison"] = row["model"] = None
        way = "lower" if side == "below" else "higher"
        if np.isinf(edge):
            seen = f", as far as probes to {FARTHEST:,.0f} sd show" if is_probed else ""
            paragraphs.append(f"No {way} {what} would change the selection{seen}.")
            continue
        outcome = _cross(inference, constraints, line, edge, side, row)
        paragraphs.append(
            f"If the {what} were {abs(edge):.2g} sd {way}, at {row['edge']:.4g}, {outcome}"
        )
    paragraphs.append(_verdict(target, line))
    text = "\n".join(
        textwrap.fill(p, 79, subsequent_indent="  ", break_on_hyphens=False) for p in paragraphs
    )
    return Explanation(name, float(line.searched), float(line.sd), _edge_table(rows), text)


def _search_at(line: Line, position: float) -> Search:
    """Return the search run again, with the response changed so as to move only one statistic.

    `line` describes the test of that statistic, which moves by `position` sd from the value that
    the search saw.
    """
    lines = line.pivot.lines_for(np.array([line.null]), np.array([line.row]))
    t = position * line.pivot.steps_per_sd
    extra = 0.0 if lines.common is None else float(np.polyval(lines.common[:, 0], t))
    return run(line.pivot.event.search.plan, lines.y + t * lines.unit * lines.directions[0], extra)


def _cross(
    inference: SelectiveTests,
    constraints: Constraints,
    line: Line,
    edge: float,
    side: str,
    row: State,
) -> str:
    """Return a clause on how the selection changes when the statistic of `line` passes `edge`.

    `edge` is in sd from the value that the search saw, and `side` is "below" or "above". The dict
    `row` is changed in place: it gets the terms of the ``model`` beyond the edge, and any
    ``comparison`` that goes the other way there. It gets neither if the search would cycle.
    """
    if isinstance(line.pivot, Probed):
        beyond = line.pivot.model_beyond(line.nulls, line.row, edge)
        row["model"] = inference.selection.problem.terms.names_of(beyond)
        return f"the selector would choose {_other_model(inference, beyond)}."
    pieces = line.pieces
    room = np.abs(np.concatenate([pieces.lo, pieces.hi, line.limits]) - edge)
    nudge = min(1e-6 * (1 + abs(edge)), room[room > 0].min() / 2) * (-1 if side == "below" else 1)
    try:
        inside, outside = (_search_at(line, edge + d) for d in (-nudge, nudge))
    except CycleError:
        return "the search would run in a circle."
    spec, terms = inference.spec, inference.selection.problem.terms
    row["model"] = terms.names_of(outside.selected)
    flip = "a tie would be broken the other way"
    for here, there in zip(inside.rounds, outside.rounds, strict=False):
        if (flipped := constraints.flipped(here, there)) is not None:
            row["comparison"] = flipped
            stage = f" (stage {flipped.stage})" if len(spec.stages) > 1 else ""
            flip = f"'{flipped.loser}' would beat '{flipped.winner}' at step {flipped.step}{stage}"
            break
    if np.array_equal(outside.selected, inference.model.mask):
        return f"{flip}, and the search would reach the same model by another route."
    return f"{flip}, and the search would select {_other_model(inference, outside.selected)}."


def _other_model(inference: SelectiveTests, mask: Bools) -> str:
    """Return text such as "a + c (without b; with c)", which sets a model against the selected one.

    `mask` is that model, as a boolean for each candidate term.
    """
    terms = inference.selection.problem.terms
    model, selected = terms.names_of(mask), terms.names_of(inference.model.mask)
    changes = [
        f"{word} {', '.join(names)}"
        for word, names in (
            ("without", [term for term in selected if term not in model]),
            ("with", [term for term in model if term not in selected]),
        )
        if names
    ]
    difference = f" ({'; '.join(changes)})" if changes else ""
    return f"{' + '.join(model) or 'no term'}{difference}"


def _verdict(target: Target, line: Line) -> str:
    """Return an explanation's last paragraph, on how much the search weakens the test in `line`.

    That depends on how far the statistic is from changing the selection: up to 1 sd is a close
    call, and over 3 sd has little effect. A randomised search gets one fixed sentence.
    """
    inference = target.selective
    if inference.spec.randomize:
        return "The noise blurs these edges, so they can cost only so much."
    # Only an edge below can weaken a test that rejects for large values.
    nearest, result = (line.clearance, "interval") if line.df == 1 else (-line.edges[0], "test")
    if nearest > 3 * CLOSE:
        return f"No edge that matters is near, so the search has little effect on the {result}."
    if nearest > CLOSE:
        return f"No edge that matters is very near; the effect on the {result} is moderate."
    verdict = "The selection was a close call. " + (
        "Among data that give this selection, a true value far beyond a near edge would also put "
        "the estimate just inside it, so such values are hard to rule out and the interval "
        "stretches that way."
        if line.df == 1
        else "Among data that give this selection, a term without effect would also have a "
        "statistic just above the edge, so the test has little power."
    )
    verdict += " A large p-value here is not evidence of no effect."
    if inference.options.conditioning == "hybrid":
        return f"{verdict} Scheffé's bound limits the loss."
    methods = ["conditioning='hybrid'"] + ["randomize="] * inference.could_randomize
    return (
        f"{verdict} {' or '.join(methods)} would suffer less from this, but a method must be "
        "chosen before looking at results."
    )
