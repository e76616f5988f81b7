"""Cox's proportional hazards model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...aliases import Bools, Floats, Ints, Keywords, State
from ...design.data.imported import column_in_code, exact, is_number
from ...design.design import Design
from ...design.overview import Counts
from ...design.variables.checks import numeric_response
from ...design.variables.variable import Variable
from ...inference.errors import shrunk_towards
from ...inference.scores import Residuals
from ...messages import DataWarning, warn
from ..base import PERFECT, Derivatives
from ..formula import CORRECT_OR_DROP, FormulaLikelihood
from .risk_sets import SAME_TIME, Hazards, RiskSets
from .subjects import all_can_continue, guess_subjects, in_crowded_group, shows_split_follow_up

_MOST_CODES = 30


@dataclass(frozen=True, kw_only=True)
class Cox(FormulaLikelihood):
    """The partial likelihood, with strata, entry times, and Breslow's or Efron's rule for ties."""

    name: ClassVar[str] = "phreg"
    fit_keywords: ClassVar[tuple[str, ...]] = ("groups",)
    weights_advice: ClassVar[str] = (
        "it takes no sampling or survey weights, whatever the cov_type. For counts of identical "
        "rows in a column w, repeat them with data.loc[data.index.repeat(data.w)].drop(columns='w')"
    )

    ties: str = "breslow"
    groups: Ints | None = None

    def grouped(self, groups: Ints) -> "Cox":
        """Return a copy that knows the user's clusters, to tell which rows are one subject's.

        `groups` numbers each row's cluster from 0, and is (n,), or (n, 2) for two ways. Of two ways
        it keeps the one with more clusters, which says more about the subjects.
        """
        ways = groups.reshape(len(groups), -1)
        return replace(self, groups=ways[:, ways.max(axis=0).argmax()])

    @property
    def kind_of_model(self) -> str:
        return "Cox"

    def settings(self) -> State:
        return {"ties": self.ties}

    @classmethod
    def from_settings(cls, settings: State) -> "Cox":
        return cls(ties=settings["ties"])

    # The outcome

    def read_response(self, response: Variable) -> Variable:
        return numeric_response(response)

    def idle_rows(self, response: Variable, by_row: Keywords) -> tuple[Bools, str]:
        if "entry" not in by_row or response.levels is not None:
            return super().idle_rows(response, by_row)
        time = response.values[:, 0]
        reason = (
            f"entry equals {response.name}, and a row is at risk only after its entry. To count "
            "such a row, give it an earlier entry."
        )
        return np.isclose(by_row["entry"], time, rtol=SAME_TIME, atol=0), reason

    def candidates(self, design: Design) -> Design:
        """Return the design without its intercept, whose place the baseline hazard takes.

        Factors are coded as if the intercept were in.
        """
        if not any(design.terms):
            raise ValueError("A Cox model has no intercept, so its formula needs a term. Add one.")
        # Without an intercept, a term of factors alone would get a column for every level.
        needs_one = any(all(design.variables[k].levels for k in term) for term in design.terms)
        beside = design.coded_beside or ([()] if needs_one else [])
        return replace(design, terms=[term for term in design.terms if term], coded_beside=beside)

    def endog(self) -> Floats:
        return self.design.y

    @property
    def status(self) -> Floats:
        """1 for each event. Without a status, no time is censored."""
        return self.design.extras.get("status", np.ones(self.design.nobs))

    def counts(self) -> Counts:
        return Counts.of_rows(self.design, self.status)

    def check_outcome(self) -> None:
        name, time, status = self.design.response.name, self.endog(), self.status
        self._check_finite_arguments()
        what = "status must be 1 for an event and 0 for a censored time"
        if (miscoded := (status != 0) & (status != 1)).any():
            self._refuse_rows(miscoded, what, status, self._recoding_advice())
        self._refuse_rows(time < 0, f"The time {name} cannot be negative", time, CORRECT_OR_DROP)
        if (entry := self.design.extras.get("entry")) is not None:
            what = f"entry must be from 0 to {name}"
            self._refuse_rows((entry < 0) | (entry > time), what, entry, CORRECT_OR_DROP)
        if not self.events:
            raise ValueError(
                "There are no events to fit: status is 0 in every row used. Check its coding, "
                "and subset."
            )
        if entry is not None and self.risk_sets.over_rows_at_risk(np.ones(len(time))).max() < 2:
            raise ValueError(
                "No other row is at risk at any event, so there is nothing to compare. Check "
                f"entry and strata, and that entry is on the same scale as {name}."
            )

    def _recoding_advice(self) -> str:
        """Return advice, for an error message, on how to turn the status into 0 and 1."""
        design, event = self.design, self.status.max()
        if len(np.unique(self.status)) > _MOST_CODES:
            return "It has too many values for a status. Check that it is the right column."
        if labels := design.arguments.get("status"):
            # The keys must be the user's own cells, which may be text, or zeros from SAS.
            cells = design.frame[labels[0]].iloc[design.used].tolist()
            start = f"write status={column_in_code(design.frame, labels[0])}.map"
        else:
            cells = self.status.tolist()
            start = "put it in a column, and write status=data['status'].astype(float).replace"
        codes = sorted(dict(zip(cells, self.status, strict=True)).items(), key=lambda pair: pair[1])
        recoding = {exact(k) if is_number(k) else k: int(code == event) for k, code in codes}
        return f"Recode it. If {exact(event)} marks the event, {start}({recoding})."

    def covariance_options(
        self, cov_type: str | None, cov_kwds: Keywords | None, keywords: Keywords
    ) -> tuple[Any, Any]:
        if keywords.get("groups") is not None:
            if cov_type != "nonrobust" or cov_kwds:
                raise ValueError("Give groups= or cov_type, not both. Both can ask for clusters.")
            return "cluster", {"groups": keywords["groups"], "use_correction": False}
        if str(cov_type).lower() not in ("nonrobust", "hc0", "cluster"):
            raise ValueError(
                f"cov_type={cov_type!r} has no selective version for a Cox model. Use 'HC0' for "
                "independent rows, or 'cluster'."
            )
        if str(cov_type).lower() == "hc0" and self._is_split:
            warn(
                "cov_type='HC0' takes each row as a subject of its own, but some rows seem to "
                "continue others. If a subject has several rows, use fit(cov_type='cluster', "
                "cov_kwds={'groups': 'id'}), with the name of the column that tells the subjects.",
                DataWarning,
            )
        return cov_type, cov_kwds

    @property
    def events(self) -> float:
        return float(self.status.sum())

    @property
    def nobs(self) -> float:
        return self.events

    def capacity(self) -> tuple[float, str]:
        return self.events, f"{self.events:,g} events"

    def one_sided(self, cells: Ints) -> tuple[Bools, str]:
        return np.bincount(cells, self.status) == 0, "no events"

    # The function

    @cached_property
    def risk_sets(self) -> RiskSets:
        extras = self.design.extras
        entry, strata = extras.get("entry"), extras.get("strata")
        return RiskSets(self.endog(), self.status, entry, strata, self.ties)

    def _hazards_of_each(self, predictors: Floats) -> list[Hazards]:
        """Return the hazards at the linear `predictors`, (models, rows), plus any offset.

        The list has one item for all the models or, if any would underflow, one for each.
        """
        shifted = predictors + self.design.extras.get("offset", 0)
        return Hazards.at(self.risk_sets, np.ascontiguousarray(shifted.T))

    def _hazards(self, predictor: Floats) -> Hazards:
        return self._hazards_of_each(predictor[None])[0]

    def evaluate(self, predictors: Floats) -> tuple[Floats, Floats]:
        parts = self._hazards_of_each(predictors)
        deviances = -2 * np.concatenate([part.log_likelihood for part in parts])
        return deviances, np.hstack([part.martingale_residuals for part in parts]).T

    def information(self, predictor: Floats, columns: Floats, observed: bool = False) -> Floats:
        return self._hazards(predictor).information(columns)

    def at(self, columns: Floats, params: Floats, observed: bool = False) -> Derivatives:
        with np.errstate(all="ignore"):
            hazards = self._hazards(columns @ params)  # All three rest on the same sums.
            score = hazards.martingale_residuals[:, 0] @ columns
            deviance = -2 * float(hazards.log_likelihood[0])
            return Derivatives(deviance, score, hazards.information(columns))

    def visible(self, columns: Floats) -> Floats | None:
        """Return `columns` centred within each stratum, which is all a partial likelihood sees."""
        return self.risk_sets.centred(columns)

    # Separation

    @cached_property
    def least_deviance(self) -> float:
        """The deviance of a perfect fit, which ties keep above 0.

        Tied events share their risk set even if nobody else is in it.
        """
        sets = self.risk_sets
        tied = np.bincount(sets.time_of_event)[sets.time_of_event]
        return float(2 * np.log(tied * (1 - sets.shares[:, 0])).sum())

    def is_perfect(self, deviance: float, is_wide: bool) -> bool:
        return deviance < self.least_deviance + PERFECT

    def flat_directions(self, predictor: Floats, columns: Floats) -> Floats:
        values, axes = np.linalg.eigh(self.information(predictor, columns))
        return axes[:, values < 1e-11 * len(columns)]

    def separated_rows(self, moves: Floats) -> Bools:
        usual = pd.DataFrame(moves).groupby(self.risk_sets.stratum).transform("median")
        return super().separated_rows(moves - usual.to_numpy())

    # The variance

    def small_sample_factor(self, predictor: Floats, rank: int) -> float:
        return 1 + rank / self.events

    def residuals(self, predictor: Floats, columns: Floats) -> Residuals:
        hazards = self._hazards(predictor)
        # The events carry the information, so their Schoenfeld residuals give the leverages.
        left, lengths, right = np.linalg.svd(hazards.schoenfeld_residuals(columns), False)
        real = lengths > 1e-8 * lengths.max(initial=0)
        rows = left[:, real] @ right[real]
        return Residuals(rows, np.zeros(len(rows)), direct=hazards.score_residuals(columns))

    def row_scores(self, predictor: Floats, columns: Floats) -> Floats:
        return self._hazards(predictor).score_residuals(columns)

    def covariance_excess(
        self, predictor: Floats, columns: Floats, others: Floats, changes: Floats
    ) -> Floats:
        """Return the excess covariance of wrong models' scores, (tests, columns).

        See `Likelihood.covariance_excess`. Early events change who is left at risk later, so here
        it is estimated from score residuals, summed by subject.
        """
        own = self._by_subject(self.row_scores(predictor, changes.T))
        wrong = np.zeros(changes.T.shape)
        for point, test in np.ndindex(others.shape[:2]):
            wrong[:, test] += self.row_scores(others[point, test], changes[test, :, None])[:, 0]
        differences = self._by_subject(wrong / len(others)) - own
        scores = self._by_subject(self.row_scores(predictor, columns))
        directions = np.linalg.lstsq(scores, own, rcond=None)[0].T
        return _shrunk_covariances(differences, scores, directions)

    def _by_subject(self, values: Floats) -> Floats:
        """Return the rows of `values` summed by subject; unchanged if there are no entry times."""
        if "entry" not in self.design.extras:
            return values
        return pd.DataFrame(values).groupby(self._subjects).sum().to_numpy()

    @property
    def continued_subjects(self) -> Ints | None:
        """A guess of each row's subject, if rows seem to continue each other; otherwise None."""
        return self._subjects if self._is_split else None

    @cached_property
    def _subjects(self) -> Ints:
        """A label for each row's subject, in start-stop data.

        A named group is a subject, unless it has rows at risk together, as a hospital has. Sums
        over a few large groups would leave the slopes mostly noise.
        """
        times, nobs = (self.design.extras["entry"], self.endog()), self.design.nobs
        groups = np.zeros(nobs, dtype=int) if self.groups is None else self.groups
        crowded = in_crowded_group(*times, groups)
        if not crowded.any():
            return groups
        within = np.arange(nobs)
        if all_can_continue(*times) or self._is_split:
            within = guess_subjects(*times, self.status, self._traits, groups)
        return np.where(crowded, nobs + within, groups)

    @cached_property
    def _is_split(self) -> bool:
        """Whether some rows seem to continue the follow-up of others."""
        entry = self.design.extras.get("entry")
        return entry is not None and shows_split_follow_up(
            entry, self.endog(), self.status, self._traits
        )

    @property
    def _traits(self) -> Floats:
        """What a subject's rows tend to share, (rows, columns): variables, stratum and offset."""
        design = self.design
        traits = [design.variables[name].values for term in design.terms for name in term]
        traits += [self.risk_sets.stratum, design.extras.get("offset", np.zeros(design.nobs))]
        return np.column_stack(traits)


def _shrunk_covariances(differences: Floats, scores: Floats, directions: Floats) -> Floats:
    """Return ``differences.T @ scores``, with each row shrunk towards its row of `directions`.

    `differences` is (subjects, tests) and `scores` is (subjects, columns). `directions` and the
    result are (tests, columns). Only the part of a row that is orthogonal to its direction is
    shrunk, as in `Sandwich`. That is mostly noise in a small sample, and would only lengthen the
    intervals.
    """
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    units = directions / np.where(lengths > 0, lengths, 1)
    sums = differences.T @ scores
    along = units * (sums * units).sum(axis=1, keepdims=True)
    squares_off = (scores**2).sum(axis=1, keepdims=True) - (scores @ units.T) ** 2
    noise = (differences**2 * squares_off).sum(axis=0)
    return shrunk_towards(along, sums, noise)
