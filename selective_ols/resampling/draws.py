"""Draw bootstrap samples and halves of the rows, so that rows which belong together stay so."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ..aliases import Ints, State
from ..design.design import Design
from ..likelihood.cox.cox import Cox
from ..likelihood.glm.glm import Glm
from ..likelihood.glm.outcomes import is_whole
from ..messages import DataWarning, warn
from ..reduced_problem.covariance import Covariance
from ..sources.formula import FormulaSource
from ..sources.likelihood.source import LikelihoodSource

_MATCHED = 20
"""At least this many strata, of at most this many rows on average, are drawn whole."""


@dataclass(frozen=True)
class Resample:
    """One resample: `rows` holds its positions among the rows of the fit, which may repeat.

    `extras` has any arrays that replace the design's own, by name: "freq_weights" or "strata". Each
    has a value for each entry of `rows`.
    """

    rows: Ints
    extras: State = field(default_factory=dict)

    def of(self, design: Design) -> Design:
        """Return `design` on this resample's rows. It keeps the columns of any level now absent."""
        rows = self.rows
        response, *others = (replace(v, values=v.values[rows]) for v in design.all_variables)
        extras = {name: values[rows] for name, values in design.extras.items()}
        weights = None if design.weights is None else design.weights[rows]
        return replace(
            design,
            response=response,
            variables=dict(zip(design.variables, others, strict=True)),
            index=design.index[rows],
            weights=weights,
            log_weights=0.0 if weights is None else float(np.log(weights).sum()),
            extras=extras | self.extras,
        )


@dataclass(frozen=True)
class Units:
    """What is drawn: rows, groups of rows, or the copies that ``freq_weights`` counts.

    Attributes
    ----------
    description
        Their number and name, for the summary.
    copies : (units,)
        How many times each is in the data.
    of_row : (rows,)
        The unit of each row, if rows are grouped.
    strata : (rows,)
        Each row's stratum, if each lies within a unit. A unit's repeats then get new strata.
    """

    description: str
    copies: Ints
    of_row: Ints | None = None
    strata: Ints | None = None

    def draw(self, rng: np.random.Generator, is_half: bool) -> Resample:
        """Draw a bootstrap sample of the units or, if `is_half`, half of them without replacement.

        If the units are the copies in ``freq_weights``, a drawn row appears once, and its count
        becomes its new frequency weight. Otherwise a row appears as often as its unit was drawn.
        """
        total = int(self.copies.sum())
        if is_half:
            counts = rng.multivariate_hypergeometric(self.copies, total // 2)
        else:
            counts = rng.multinomial(total, self.copies / total)
        if total > len(counts):
            return Resample(np.flatnonzero(counts), {"freq_weights": counts[counts > 0] * 1.0})
        if self.of_row is not None:
            counts = counts[self.of_row]
        # In order, a row's repeats mostly share a fold of any unshuffled cross-validation.
        rows = np.repeat(np.arange(len(counts)), counts)
        if self.strata is None:
            return Resample(rows)
        repeat = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        return Resample(rows, {"strata": self.strata[rows] + repeat * len(counts)})


def check_not_serial(covariance: Covariance | None) -> None:
    """Raise ValueError for a HAC covariance, whose serial correlation resampling would break."""
    if covariance is not None and covariance.kernel is not None:
        raise ValueError(
            f"validate cannot resample the serial errors of cov_type={covariance.name!r}, since it "
            "would tear neighbours apart. If long blocks of time are about independent, fit with "
            "cov_type='cluster' and those blocks as groups."
        )


def units_of(source: FormulaSource, covariance: Covariance | None) -> Units:
    """Return what to resample: the units that the model and its covariance take as independent.

    They are the first of these that applies: a Cox model's strata, if many and small enough to be
    matched sets, and no cluster spans several; the covariance's clusters; the subjects guessed from
    start-stop rows, with a warning; the copies that whole ``freq_weights`` count; and the rows.
    """
    likelihood = source.likelihood if isinstance(source, LikelihoodSource) else None
    strata = likelihood.risk_sets.stratum if isinstance(likelihood, Cox) else None
    groups = None if covariance is None else covariance.groups
    clusters = None if groups is None else _coarsest(groups)
    is_matched = strata is not None and strata.max() + 1 >= max(_MATCHED, len(strata) / _MATCHED)
    if strata is not None and is_matched and (clusters is None or not _splits(strata, clusters)):
        return _groups(strata, "strata, which are small enough to be matched sets", strata)
    if clusters is not None:
        return _groups(clusters, "clusters", strata)
    if isinstance(likelihood, Cox) and (subjects := likelihood.continued_subjects) is not None:
        warn(
            "Some rows seem to continue others, so validate draws them together, as the subjects "
            "that their times and columns suggest. To name the subjects, use fit(groups='id').",
            DataWarning,
        )
        return _groups(
            subjects, "subjects, as guessed from the rows that continue each other", strata
        )
    nobs, noun = source.design.nobs, "rows"
    if isinstance(likelihood, Glm):
        copies = likelihood.copies
        if is_whole(copies).all() and copies.max() > 1:
            return Units(f"{copies.sum():,.0f} copies in freq_weights", copies.round().astype(int))
        if copies.max() != copies.min():
            noun = "rows, each with its whole weight, since freq_weights has fractions"
        elif likelihood.outcome.highest == 1 and likelihood.trials.max() > 1:
            noun = "rows, each with all its trials"
    return Units(f"{nobs:,} {noun}", np.ones(nobs, dtype=int))


def _groups(labels: Ints, noun: str, strata: Ints | None) -> Units:
    """Return units that each consist of the rows with the same value in `labels`.

    `noun` is what the summary calls them, such as "clusters". `strata` has each row's stratum in a
    Cox model, and is kept only if every stratum lies within one unit.
    """
    distinct, of_row = np.unique(labels, return_inverse=True)
    if strata is not None and _splits(of_row, strata):
        strata = None
    return Units(f"{len(distinct):,} {noun}", np.ones(len(distinct), dtype=int), of_row, strata)


def _splits(labels: Ints, groups: Ints) -> bool:
    """Return whether any two rows have the same value in `groups`, but different `labels`."""
    return len(np.unique(np.column_stack([labels, groups]), axis=0)) > len(np.unique(groups))


def _coarsest(groups: Ints) -> Ints:
    """Return each row's cluster; under two-way clustering, by the way that has fewer clusters.

    `groups` holds codes from 0, with a row for each observation and a column for each way. Raises
    ValueError unless one way is nested in the other.
    """
    ways = groups.reshape(len(groups), -1)
    counts = ways.max(axis=0) + 1
    coarse, fine = ways.T[np.argsort(counts, kind="stable")[[0, -1]]]
    if _splits(coarse, fine):
        raise ValueError(
            "validate cannot draw clusters of two ways that cross. Fit with the one way that "
            "matters more as groups."
        )
    return coarse


def given_resamples(resamples: object, nobs: int) -> list[Resample]:
    """Return a `Resample` for each of a user's arrays of row positions, from 0 to `nobs` − 1.

    Raises ValueError unless `resamples` holds one or more such arrays, none of them empty.
    """
    wanted = f"resamples must be a whole number, or arrays of row positions from 0 to {nobs - 1:,}"
    is_scalar = isinstance(resamples, str) or getattr(resamples, "ndim", 1) == 0
    if is_scalar or not isinstance(resamples, Iterable):
        raise ValueError(f"{wanted}, not {resamples!r}.")
    found = []
    for number, given in enumerate(resamples):
        rows = np.asarray(given)
        if rows.ndim != 1 or not rows.size or rows.dtype.kind not in "iu":
            raise ValueError(f"{wanted}, but item {number} is no such array of integers.")
        if rows.min() < 0 or rows.max() >= nobs:
            raise ValueError(
                f"{wanted}, but item {number} runs from {rows.min():,} to {rows.max():,}. Count "
                "from 0 among the rows used, which leave out any with missing values."
            )
        found.append(Resample(rows))
    if not found:
        raise ValueError(f"{wanted}, but it is empty.")
    return found
