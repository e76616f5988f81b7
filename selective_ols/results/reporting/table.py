"""One description of the table for a paper, from which its frames, plot and files are all made."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from itertools import groupby
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...design.coding import Level
from ...design.formula.candidates import Names, as_list
from ...design.formula.terms import Term, variables_of
from ...design.overview import Counts
from ...messages import Unavailable, check_count, check_number, suggestion
from ...sources.base import Source
from ..targets import Target
from .estimates import ADJUSTED_FOR, BLANK, Cells, Side, crude_side, selected_side
from .names import Labels, Naming, bare_name


@dataclass(frozen=True)
class Options:
    """The arguments that `report`, `plot_report` and `write_report` share."""

    alpha: float
    labels: Labels | None
    per: Mapping[Hashable, float] | None
    counts: bool
    term_tests: bool
    hide: Names | bool
    crude: bool
    digits: int | None
    exponentiate: bool | None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Pick the options from a function's ``locals()``, and check the simple ones."""
        options = cls(**{each.name: arguments[each.name] for each in fields(cls)})
        digits = None if options.digits is None else check_count("digits", options.digits)
        return replace(options, alpha=check_number("alpha", options.alpha, 0, 1), digits=digits)


class Key(NamedTuple):
    """What names a row. Only a multinomial model has an `outcome`."""

    outcome: str
    term: str
    level: str


@dataclass(frozen=True)
class Row:
    """One row of the table of `report`: a level of a factor, or else a column of a term.

    Attributes
    ----------
    key, label
        Its names in the formula's words, and for print.
    size, events
        Its numbers of observations and of events, or NaN.
    crude, selected
        Its estimate, interval and p-value in the crude fit, and with selective inference. They are
        ratios if the table has them, and per the units that were asked for.
    """

    key: Key
    label: Key
    size: float
    events: float
    crude: Cells
    selected: Cells


@dataclass(frozen=True)
class Table:
    """The table of `report`: its `rows`, with what a caption and footnotes need.

    Attributes
    ----------
    ratio
        What the estimates are called, if they are exponentiated.
    response, levels
        The labels of the outcome and, if it is ordinal or multinomial, of its levels.
    kept, hidden
        The labels of the terms that are in every model, and of those whose rows are left out.
    """

    rows: list[Row]
    target: Target
    options: Options
    ratio: str | None
    naming: Naming
    response: str
    levels: list[str]
    counts: Counts | None
    kept: list[str]
    hidden: list[str]

    @property
    def sides(self) -> list[str]:
        """The attributes of a `Row` that are shown: "crude", if asked for, and then "selected"."""
        return ["crude", "selected"] if self.options.crude else ["selected"]

    def candidates(self) -> Iterator[list[Row]]:
        """Yield a list of rows for each term or group; in a multinomial model, for each outcome."""
        return (list(rows) for _, rows in groupby(self.rows, lambda row: row.key[:2]))


def hidden_terms(target: Target, hide: Names | bool) -> list[str]:
    """Return the names of the terms that a user's `hide` stands for: with True, all in ``keep``.

    False gives none. Raises ValueError if `hide` names a term that is not in ``keep``.
    """
    candidates = target.analysis.source.candidates
    kept = target.selective.kept_terms
    if isinstance(hide, bool | np.bool_):
        return list(kept) if hide else []
    in_full = {bare_name(name): name for name in candidates.names}
    wanted = [k if k in candidates.names else in_full.get(str(k), k) for k in as_list(hide)]
    names = [candidates.names[i] for i in candidates.positions("hide", wanted)]
    for name in (name for name in names if name not in kept):
        raise ValueError(
            f"hide names {name!r}, which is not a kept term. Every candidate that the search was "
            "free to leave out must be shown, so hide only terms in keep."
        )
    return names


def describe(target: Target, options: Options, ratio: str | None) -> Table:
    """Compute the table of `report`, with the selective values of `target` and any crude fits.

    With a `ratio`, such as "odds ratio", its estimates and intervals are exponentiated.
    """
    analysis, source = target.analysis, target.analysis.source
    candidates = source.candidates
    naming = Naming(options.labels, source)
    units, hidden = _units(options.per, source), hidden_terms(target, options.hide)
    counts = source.overview.counts
    if options.counts and counts is None:
        raise Unavailable("counts=True needs the rows used, which this result lacks. Leave it out.")
    sides = [Side(), selected_side(target, options.alpha, hidden, options.term_tests)]
    if options.crude:
        sides[0] = crude_side(analysis, options.alpha, hidden, options.term_tests)
    builder = _Builder(sides, naming, units, counts if options.counts else None, ratio)
    rows, titles, skipped = [], naming.titles, []
    for name, members in zip(candidates.names, candidates.members, strict=True):
        if terms := [candidates.terms[i] for i in members if candidates.terms[i]]:
            own = [] if name in hidden else builder.rows(name, titles[name], terms)
            skipped += [] if own else variables_of(terms)
            rows += own or [builder.summary_row(name, titles[name], name in hidden)]
    response, levels = naming.outcome()
    naming.check_levels(skipped)
    outcomes = list(dict.fromkeys(row.key.outcome for row in rows if row.key.outcome))
    rows.sort(key=lambda row: [*outcomes, ""].index(row.key.outcome))
    kept, hidden = (
        [titles[name] for name in names] for names in (target.selective.kept_terms, hidden)
    )
    return Table(rows, target, options, ratio, naming, response, levels, counts, kept, hidden)


def _units(per: Mapping[Hashable, float] | None, source: Source) -> dict[str, float]:
    """Return `per`, checked, with each variable under its name in the formula.

    ``{"age": 10}`` asks for the effect of 10 units of age. Each must be one numeric column.
    """
    if not isinstance(per, Mapping | None):
        raise TypeError("per must be a dict, such as {'age': 10}.")
    variables, design = variables_of(source.candidates.terms), source.overview.design
    known = {**{bare_name(name): name for name in variables}, **{name: name for name in variables}}
    units = {}
    for key, value in (per or {}).items():
        if (name := known.get(str(key))) is None:
            raise ValueError(f"per names {key!r}, which is no candidate. {suggestion(key, known)}")
        variable = design.variables.get(name) if design else None
        if variable is not None and (variable.levels is not None or variable.width > 1):
            raise ValueError(f"per names {key!r}, which is not one numeric column. Remove it.")
        units[name] = check_number(f"per[{key!r}]", value)
    return units


@dataclass(frozen=True)
class _Builder:
    """Makes the rows of the table of `report` from `sides`: the crude, then the selective values.

    `units` says for how many units of a variable its effect is shown, as ``per`` does. `counts` is
    None unless they are shown. With a `ratio`, such as "odds ratio", values are exponentiated.
    """

    sides: list[Side]
    naming: Naming
    units: dict[str, float]
    counts: Counts | None
    ratio: str | None

    def rows(self, name: str, title: str, terms: list[Term]) -> list[Row]:
        """Return a row for each level or column of the candidate `name`, made of these `terms`.

        `title` is its label for print. The list is empty if no model in the table has these terms.
        """
        rows = []
        for term in terms:
            # The two models can code a term differently, and then its rows are not shared.
            levels = [*{level: 0 for side in self.sides for level in side.cells.get(term, {})}]
            is_alone = len({level.label for level in levels}) == 1
            for level in levels:
                key, label = self._names(name, title, term, level, len(terms) > 1)
                size, events = np.nan, np.nan
                if self.counts is not None:
                    size, events = self.counts.of_level(term, level, is_alone)
                crude, selected = (self._cells(side, name, term, level) for side in self.sides)
                rows.append(Row(key, label, size, events, crude, selected))
        return rows

    def summary_row(self, name: str, title: str, is_hidden: bool) -> Row:
        """Return one row without numbers for the candidate `name`, which is printed as `title`.

        It serves one that no model in the table has, or that `is_hidden` and says "adjusted for".
        """
        cells = BLANK._replace(note=ADJUSTED_FOR if is_hidden else "")
        return Row(Key("", name, ""), Key("", title, ""), np.nan, np.nan, cells, cells)

    def _names(
        self, name: str, title: str, term: Term, level: Level, is_group: bool
    ) -> tuple[Key, Key]:
        """Return the two names of the row for `level` of `term`: in the formula's words, for print.

        `name` and `title` are those two names of its candidate. If that `is_group` of several
        terms, the printed level also names its term.
        """
        raw = level.label if level.code is None else f"{term[0]}={level.label}"
        raw = "" if raw == name else raw.removeprefix(f"{name}=")
        printed = self.naming.level(term, level)
        if is_group:
            printed = ": ".join(filter(None, [self.naming.term(term), printed]))
        units = [
            f"per {self.units[variable]:,.10g} {'unit' if self.units[variable] == 1 else 'units'}"
            + (f" of {self.naming.variable(variable)}" if len(term) > 1 else "")
            for variable in term
            if variable in self.units
        ]
        raw, printed = (", ".join(filter(None, [text, *units])) for text in (raw, printed))
        outcome = level.outcome and self.naming.level_of(self.naming.response, level.outcome)
        return Key(level.outcome, name, raw), Key(outcome, title, printed)

    def _cells(self, side: Side, name: str, term: Term, level: Level) -> Cells:
        """Return the numbers of `side` for `level` of `term`, scaled by `units` and as any `ratio`.

        They include the joint p-value of the candidate `name`, and are NaN where `side` has none.
        """
        cells = side.cells.get(term, {}).get(level, BLANK)
        values = prod(self.units.get(variable, 1.0) for variable in term) * np.array(cells[:3])
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp(values) if self.ratio else values
        whole = side.term_pvalues.get(name, np.nan)
        return cells._replace(estimate=estimate, lower=lower, upper=upper, term_pvalue=whole)
