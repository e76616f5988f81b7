"""A likelihood whose outcome and columns come from a formula: what reads and checks them."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..aliases import Bools, Floats, Ints, Keywords, State
from ..design.coding import Coding
from ..design.data.imported import exact
from ..design.design import Design
from ..design.overview import Counts
from ..design.reduction import RowSpace, reduce_design
from ..design.variables.variable import Variable
from ..inference.scores import Residuals
from ..messages import listing
from ..selection.linalg import factor
from .base import Likelihood
from .expansion import Basis

_Self = TypeVar("_Self", bound="FormulaLikelihood")
Formulated = TypeVar("Formulated", bound="FormulaLikelihood", covariant=True)


CORRECT_OR_DROP = "Correct or drop these rows."


@dataclass(frozen=True, kw_only=True)
class FormulaLikelihood(Likelihood):
    """A kind of model and, once `on` has been called, the rows that it is fitted to."""

    name: ClassVar[str]
    """The name of the function that makes this model, for messages and for saving."""
    fit_keywords: ClassVar[tuple[str, ...]] = ()
    """What ``fit`` takes beside the keywords of statsmodels' optimisers."""
    weights_advice: ClassVar[str]
    nuisance_names: ClassVar[tuple[str, ...]] = ()
    event_level: ClassVar[int] = 0
    """Which level of a categorical response is the event. As in statsmodels, it varies."""

    _design: Design | None = None
    dispersion: float = 1.0

    def on(self: _Self, design: Design) -> _Self:
        """Return a copy that is fitted to the rows of `design`."""
        return replace(self, _design=design)

    def grouped(self: _Self, groups: Ints) -> _Self:
        """Return a likelihood that knows `groups`, the user's cluster number for each row.

        By default it has no use for them, and is returned unchanged. A Cox model keeps them, to
        tell which rows belong to one subject.
        """
        return self

    @property
    def design(self) -> Design:
        assert self._design is not None
        return self._design

    @property
    @abstractmethod
    def kind_of_model(self) -> str:
        """The model's name in the table of procedures, such as "logistic"."""

    @abstractmethod
    def settings(self) -> State:
        """Return what `from_settings` needs to rebuild this model, as a dict without any rows."""

    @classmethod
    def from_settings(cls: type[_Self], settings: State) -> _Self:
        return cls()

    # The outcome

    @property
    def response_columns(self) -> int:
        """The most variables that the left of a formula may have."""
        return 1

    @abstractmethod
    def read_response(self, response: Variable) -> Variable:
        """Check the type of `response`, and return it. `check_outcome` checks its values."""

    def idle_rows(self, response: Variable, by_row: Keywords) -> tuple[Bools, str]:
        """Return a mask of the rows that cannot enter the likelihood, and the reason in words.

        `by_row` holds the arguments that have a value for each row, such as ``entry``. By default
        no row is marked and the reason is empty. A Cox model marks the rows that end as they enter.
        """
        return np.zeros(len(response.values), dtype=bool), ""

    def candidates(self, design: Design) -> Design:
        """Return `design` without any term that the likelihood does not depend on.

        By default it is unchanged. A Cox model drops the intercept.
        """
        return design

    @abstractmethod
    def endog(self) -> Floats:
        """The response as statsmodels takes it."""

    @abstractmethod
    def check_outcome(self) -> None:
        """Refuse values that the model cannot take."""

    def check_own_variance(self) -> None:
        """Refuse, or warn of, data for which the model's own variance has no meaning.

        By default nothing is checked. A GLM checks that counts and ``freq_weights`` are whole.
        """
        return None

    def covariance_options(
        self, cov_type: str | None, cov_kwds: Keywords | None, keywords: Keywords
    ) -> tuple[Any, Any]:
        """Return the `cov_type` and `cov_kwds` that a call of ``fit`` asks for.

        By default they are returned as given. A subclass raises ValueError for a covariance that
        its model lacks, and may read one from `keywords`, the call's other arguments, as a Cox
        model does from ``groups``.
        """
        return cov_type, cov_kwds

    @property
    @abstractmethod
    def events(self) -> float | None:
        """The number of events, or of the rarer of two outcomes; None for a continuous response."""

    @abstractmethod
    def counts(self) -> Counts:
        """Return the observations or trials, and the events, that each row adds to a report."""

    @property
    @abstractmethod
    def nobs(self) -> float:
        """The sample size in BIC: the observations or, for a Cox model, the events."""

    @abstractmethod
    def capacity(self) -> tuple[float, str]:
        """Return the most columns that the data can fit, and the cause in words, as "40 events"."""

    def visible(self, columns: Floats) -> Floats | None:
        """Return the part of the design matrix `columns` that the likelihood depends on.

        The default is None, which means all of it. A Cox model returns the columns centred within
        each stratum.
        """
        return None

    @property
    def is_quadratic(self) -> bool:
        """Whether the deviance is its own expansion, so that refitting would change nothing."""
        return False

    def boundary_error(self, model: str) -> ValueError:
        """Return, without raising it, the error for a maximum at the end of the mean's range.

        `model` is the subject of the message, such as "The full model".
        """
        return ValueError(f"{model} has its maximum on a boundary, so it cannot be tested.")

    # Separation

    @abstractmethod
    def one_sided(self, cells: Ints) -> tuple[Bools, str]:
        """Return which groups of rows have only an extreme outcome, and words such as "no events".

        `cells` numbers each row's group from 0, and the result has a boolean for each group. A
        dummy for such a group would have an infinite coefficient.
        """

    def separated_rows(self, moves: Floats) -> Bools:
        """Return a mask of the rows that are fitted perfectly.

        `moves`, (rows, directions), is the change in each row's predictor along each direction in
        which the estimate is infinite.
        """
        return np.asarray(np.abs(moves).max(axis=1) > 1e-4)

    # The variance

    def estimates_dispersion(self, scale: str | float | None) -> bool:
        """Whether ``fit(scale=scale)`` estimates a dispersion. Only a GLM's ever does."""
        return False

    def dispersion_at(self, predictor: Floats, rank: int, scale: str | float | None) -> float:
        """Return the dispersion that ``fit(scale=scale)`` gives a model with `rank` coefficients.

        `predictor` is its fitted linear predictor, without the offset. The default is 1. A GLM
        returns a numeric `scale` as it is. If it estimates one, that is Pearson's χ², or for "dev"
        the deviance, over ``nobs - rank``.
        """
        return 1.0

    def overdispersion(self, predictor: Floats, columns: Floats) -> str | None:
        """Return the text of a warning if the data clearly vary more than the model allows.

        The model has the design matrix `columns` and the fitted linear predictor `predictor`. The
        default is None, for no warning. Only a GLM of counts or trials makes the check.
        """
        return None

    def leverages(self, predictor: Floats, columns: Floats) -> Floats:
        """Return the leverage of one observation of each row, (rows,); by default all 0.

        A GLM gives the diagonal of the hat matrix of `columns`, weighted at the linear predictor
        `predictor`, over each row's ``freq_weights``.
        """
        return np.zeros(len(predictor))

    @abstractmethod
    def residuals(self, predictor: Floats, columns: Floats) -> Residuals:
        """Return the residuals and weighted columns from which a robust covariance is estimated.

        `predictor` is the fitted linear predictor, without the offset. `columns` is a design matrix
        whose information there is the identity.
        """

    @abstractmethod
    def row_scores(self, predictor: Floats, columns: Floats) -> Floats:
        """Return each row's part of the score of the coefficients of `columns`, (rows, columns).

        The score is taken at the linear predictor `predictor`, which lacks the offset.
        """

    def _refuse_rows(self, bad: Bools, what: str, values: Floats, remedy: str) -> None:
        """Raise ValueError if any row is `bad`, and list the first such rows and their `values`.

        The message begins with `what`, the requirement that they break, and ends with `remedy`.
        """
        if bad.any():
            found = listing(map(exact, np.unique(values[bad])), 4)
            raise ValueError(
                f"{what}, but {bad.sum():,} of the rows ({listing(self.design.index[bad], 4)}) "
                f"have {found}. {remedy}"
            )

    def _check_finite_arguments(self) -> None:
        for argument in ("offset", "exposure", "entry"):
            if (values := self.design.extras.get(argument)) is not None:
                what = f"{argument} must be finite"
                self._refuse_rows(np.isinf(values), what, values, CORRECT_OR_DROP)


def basis_of(likelihood: FormulaLikelihood) -> Basis:
    """Return an orthogonal basis of the full model, as far as `likelihood` depends on it."""
    design = likelihood.design
    dummies = reduce_design(design, np.empty((design.nobs, 0))).columns
    space = RowSpace(design, dummies)
    rows: Floats = space.basis
    loadings: Floats = space.axes.T @ dummies
    _check_variation_is_kept(design, dummies, dummies - space.axes @ loadings)
    if (visible := likelihood.visible(rows)) is not None:
        rows, loadings = _span_of(visible, loadings)
    if design.frozen:
        # Its columns span less than its dummies do.
        coded = Coding(design, design.terms).reduced(loadings)
        span = factor(coded / np.maximum(np.linalg.norm(coded, axis=0), 1e-300))[0]
        rows, loadings = rows @ span, span.T @ loadings
    if not rows.shape[1]:
        raise ValueError(
            f"No term varies, within the strata if there are any: {listing(design.names)}. "
            "Add one that does."
        )
    length = np.sqrt(design.nobs)
    constant = rows.sum(axis=0) / length
    has_constant = bool(np.linalg.norm(constant) > 1 - 1e-10)
    if not design.intercept.any() and visible is None:
        rotation = np.linalg.qr(np.column_stack([constant, np.eye(len(constant))]))[0]
        rows, loadings = rows @ rotation, rotation.T @ loadings
    rows *= length
    return Basis(rows, loadings / length, has_constant)


def _check_variation_is_kept(design: Design, dummies: Floats, lost: Floats) -> None:
    """Refuse a column whose variation is so small beside its mean that the basis has lost it.

    That can happen without an intercept, where a factor spans the constant. `dummies` has the
    design's columns, and `lost` their parts outside the basis, with the constant as coordinate 0.
    """
    spreads = np.linalg.norm(dummies[1:], axis=0)
    varies = spreads > 1e-13 * np.linalg.norm(dummies, axis=0)
    is_lost = varies & (np.linalg.norm(lost, axis=0) > 0.01 * spreads)
    if names := np.repeat(design.names, np.diff(design.starts))[is_lost].tolist():
        raise ValueError(
            f"{listing(dict.fromkeys(names))} varies so little beside its mean that rounding takes "
            "it for a constant. Subtract that mean, as with center(x) in the formula."
        )


def _span_of(visible: Floats, loadings: Floats) -> tuple[Floats, Floats]:
    """Return an orthonormal basis of `visible`, and the design's columns in that basis.

    The design's columns are some basis times `loadings`, and `visible` is the part of that basis
    that the likelihood depends on. The results are (rows, rank) and (rank, design's columns).
    """
    left, lengths, axes = np.linalg.svd(visible, full_matrices=False)
    rank = np.count_nonzero(lengths > 1e-10)
    seen = (axes[:rank] * lengths[:rank, None]) @ loadings
    seen[:, np.linalg.norm(seen, axis=0) <= 1e-12 * np.linalg.norm(loadings, axis=0)] = 0
    return left[:, :rank], seen
