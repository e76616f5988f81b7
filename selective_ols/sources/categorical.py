"""An ordinal or multinomial model, which we fit ourselves on the columns of the user's fit.

As for any likelihood, the reduced problem is the expansion at the model that a refitting search
selects, or else at the full one. Thresholds are the leading coefficients, and the root of the
information is an upper triangle. So without their rows, the expansion is that of the profile
likelihood, in which they are estimated anew for every model.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..aliases import Floats, Ints, State
from ..design.formula.terms import Term
from ..design.labelled.estimate_set import Labels
from ..likelihood.categorical.base import Categorical, orthogonal_basis
from ..likelihood.categorical.multinomial import Multinomial
from ..likelihood.categorical.ordinal import LATENTS, Ordinal
from ..likelihood.expansion import Basis, expand
from ..likelihood.maximum import Fit, fit_span
from ..likelihood.refit import NoMaximum, Refitter, TrueSearch, search
from ..likelihood.statistics import Tester
from ..messages import Caution, Unavailable, listing
from ..naive_fits.estimates import EstimatesFit
from ..naive_fits.refitted import Refitted, load_refitted
from ..reduced_problem.options import FitOptions
from ..reduced_problem.reduced import ReducedProblem
from ..reduced_problem.selected import Model, Selection
from ..reduced_problem.specification import SearchSpec
from ..reduced_problem.variance import UnitVariance
from ..selection.linalg import orthonormal
from ..selection.shifts import Deviances
from ..storage.engine_state import dump_deviances, load_deviances
from . import refitting
from .base import Fresh, Reduced
from .labelled import LabelledSource, labelled_fields
from .likelihood import cautions
from .unit_options import approximate_tests


@dataclass(frozen=True)
class Sample:
    """The data of an ordinal or multinomial fit: each row's outcome level, columns and offset.

    `levels` codes the outcome from 0. `latent` names an ordinal model's distribution, "logistic" or
    "norm", and is None for a multinomial model.
    """

    levels: Ints
    exog: Floats
    latent: str | None
    offset: Floats

    def likelihood(self, has_constant: bool) -> tuple[Categorical, Basis]:
        """Return the likelihood of these rows, on orthogonalised columns, and its `Basis`.

        The likelihood's parameters are any thresholds, and then each equation's coefficients. The
        basis's ``loadings`` map coefficients of `exog` to these. `has_constant` says whether `exog`
        includes an intercept.
        """
        rows, loadings = orthogonal_basis(self.exog, has_constant or self.latent is not None)
        if has_constant:  # The engine takes it to lie along coordinate 0.
            rows = np.column_stack([np.ones(len(rows)), rows])
            loadings = np.vstack([self.exog.mean(axis=0), loadings])
        likelihood: Categorical = Multinomial(self.levels, rows)
        if self.latent is not None:
            likelihood = Ordinal(self.levels, rows, LATENTS[self.latent], self.offset)
        loadings = np.kron(np.eye(likelihood.equations), loadings)
        loadings = np.pad(loadings, [(likelihood.thresholds, 0), (0, 0)])
        return likelihood, Basis(np.eye(len(loadings)), loadings, has_constant)


@dataclass(frozen=True)
class Profile:
    """The quadratic expansion of the profile likelihood, in which thresholds are maximised out.

    Attributes
    ----------
    root
        The upper triangle R whose square R'R is the information, in the orthogonal basis.
    columns, y
        The reduced problem's columns, one for each of the fit's coefficients, and its response.
    thresholds
        The number of thresholds.
    infinite, deviances
        As in `ReducedProblem`.
    inflation
        The small-sample factor, by which inference multiplies the variance.
    deviance
        The deviance at an RSS of 0. It is left at 0 if the search has its true `deviances`.
    """

    root: Floats
    columns: Floats
    y: Floats
    thresholds: int
    infinite: Floats | None = None
    inflation: float = 1.0
    deviance: float = 0.0
    deviances: Deviances | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class CategoricalSource(LabelledSource):
    """An ordinal or multinomial model.

    Attributes
    ----------
    sample
        None once the rows have been removed.
    refit
        True if the user insists on the true deviance.
    """

    sample: Sample | None
    refit: bool | None = None

    @property
    def _rows(self) -> Sample:
        if self.sample is None:
            raise Unavailable("remove_data() has dropped the rows.")
        return self.sample

    @cached_property
    def model(self) -> tuple[Categorical, Basis]:
        """The likelihood on orthogonalised columns and its basis, from `Sample.likelihood`."""
        return self._rows.likelihood(() in self.estimates.layout.term_of)

    @property
    def kind_of_model(self) -> str:
        return "multinomial" if self.estimates.model_name == "MNLogit" else "ordinal"

    @property
    def means(self) -> Floats:
        """The mean of each of the fit's columns."""
        return self._rows.exog.mean(axis=0)

    def check_search(self, spec: SearchSpec) -> None:
        refitting.check_can_refit(self.refit, spec, refitting.obstacle_to_refitting(spec))

    def reduce(self, spec: SearchSpec, options: FitOptions) -> "FreshCategorical":
        if obstacle := refitting.obstacle_to_refitting(spec):
            return self._approximated(spec, obstacle)
        likelihood, basis = self.model
        variance = UnitVariance(nuisance=likelihood.thresholds)
        of_design = self.problem_of(basis.loadings, np.zeros(basis.rank), variance)
        plan = spec.plan(of_design)
        tester = Tester(likelihood.with_expected_information(), basis.rows)
        try:
            refitter = Refitter(likelihood, tester, plan.space, False, likelihood.thresholds)
            found = search(refitter, of_design.columns, plan)
        except NoMaximum as failure:
            raise ValueError(
                f"{refitting.model_in_words(self.terms, failure.mask)} does not converge, as when "
                "it predicts nearly every outcome perfectly. Leave terms out, or merge rare levels."
            ) from None
        profile = replace(self._expanded(found.fit), deviances=found.deviances)
        return FreshCategorical(self, profile, None, found)

    def _expanded(self, fit: Fit) -> Profile:
        """Return the quadratic approximation at the maximum `fit`, with thresholds profiled out."""
        likelihood, basis = self.model
        expansion, first = expand(likelihood, basis, fit, 0.0), likelihood.thresholds
        root, reduction = expansion.root[first:, first:], expansion.reduction
        assert expansion.flat is not None
        flat = orthonormal(expansion.flat[first:])  # A threshold can be flat on its own.
        return Profile(
            root=root,
            columns=reduction.columns[first:],
            y=reduction.responses[first:, 0],
            thresholds=first,
            infinite=np.linalg.qr(root @ flat)[0] if flat.size else None,
            inflation=likelihood.small_sample_factor(fit.predictor, expansion.rank),
        )

    def _full_fit(self) -> Fit:
        likelihood, basis = self.model
        return fit_span(likelihood, basis.rows, basis.rows, None)

    def _approximated(self, spec: SearchSpec, obstacle: str) -> "FreshCategorical":
        """Return the Wald approximation at the full model's maximum, which must be finite.

        `obstacle` names the option that rules out refitting, for the error message.
        """
        full = self._full_fit()
        profile = replace(self._expanded(full), inflation=1.0, deviance=full.deviance)
        noise = spec.noise(len(profile.y)) if spec.randomize else None
        fresh = FreshCategorical(self, profile, noise)
        if full.converged and profile.infinite is None:
            return fresh
        model = Model.full(fresh.problem, spec, spec.plan(fresh.problem))
        names = [self.terms.names[term] for term in cautions.infinite_terms(model)]
        raise ValueError(
            f"The full model does not converge, because of separation in "
            f"{listing(names) or 'its terms'}, and {obstacle} needs that fit. Merge such levels "
            "with others, leave these terms out, or use a plain stepwise search, which goes on."
        )

    def at_full_model(self) -> Profile:
        """Return the quadratic approximation of the likelihood at the full model's maximum.

        Separation is allowed, but a fit that is perfect or does not converge raises a ValueError.
        """
        likelihood, full = self.model[0], self._full_fit()
        if likelihood.is_perfect(full.deviance, is_wide=False) or not full.converged:
            raise ValueError(refitting.NO_FULL_MODEL)
        return self._expanded(full)

    def restore(self, state: State) -> "ReducedCategorical":
        saved = state["profile"]
        profile = Profile(**{**saved, "deviances": load_deviances(saved["deviances"])})
        return ReducedCategorical(self, profile, state["noise"])

    def with_terms(self, terms: list[Term]) -> "CategoricalSource":
        labels, exog = self.estimates.of_terms(terms), self._rows.exog
        self._require_constant(terms)
        columns = [i for i in self.estimates.positions_of(terms) if i < exog.shape[1]]
        sample = replace(self._rows, exog=exog[:, columns])
        return CategoricalSource(estimates=labels, sample=sample, design=self.design)

    def without_rows(self) -> "CategoricalSource":
        return replace(self, sample=None, design=self._design_without_rows())

    def state(self) -> State:
        sample = None if self.sample is None else dict(vars(self.sample))
        return {**super().state(), "sample": sample, "refit": self.refit}

    @classmethod
    def from_state(cls, state: State) -> "CategoricalSource":
        sample = None if state["sample"] is None else Sample(**state["sample"])
        return cls(**labelled_fields(state, Labels), sample=sample, refit=state["refit"])


@dataclass(frozen=True, eq=False)
class ReducedCategorical(Reduced):
    """The least-squares problem that approximates an ordinal or multinomial likelihood.

    `profile` holds that approximation. `noise` has a standard normal draw for each entry of its
    response if the search is randomised, and is otherwise None.
    """

    source: CategoricalSource
    profile: Profile
    noise: Floats | None

    @cached_property
    def problem(self) -> ReducedProblem:
        profile = self.profile
        variance = UnitVariance(
            baseline=profile.deviance,
            nuisance=profile.thresholds,
            counted=profile.thresholds,
            inflation=profile.inflation,
            least_deviance=profile.deviance,
        )
        problem = self.source.problem_of(profile.columns, profile.y, variance, self.noise)
        return replace(problem, deviances=profile.deviances, infinite=profile.infinite)

    def check_selection(self, selection: Selection) -> list[Caution]:
        if self.profile.deviances is not None:
            return []
        return approximate_tests(selection.spec, refitting.TRUE_SCREENING)

    def for_full_model(self) -> "FreshCategorical | None":
        if self.profile.deviances is None:
            return None
        profile = replace(self.source.at_full_model(), deviances=self.profile.deviances)
        return FreshCategorical(self.source, profile, self.noise)

    def state(self) -> State:
        profile = {**vars(self.profile), "deviances": dump_deviances(self.profile.deviances)}
        return {"noise": self.noise, "profile": profile}

    def restore_naive_fit(self, selection: Selection, state: State) -> EstimatesFit:
        naive = self.source.naive_fit(selection, state["refit_gaps"], load_refitted(state))
        return replace(naive, cautions=list(map(Caution._make, state["cautions"])))


@dataclass(frozen=True, eq=False)
class FreshCategorical(ReducedCategorical, Fresh):
    """An ordinal or multinomial model's reduced problem, which can still fit to the rows.

    `true_search` is the outcome of the search that fitted each model, or None if models are ranked
    by the Wald approximation.
    """

    true_search: TrueSearch | None = None

    def check_selection(self, selection: Selection) -> list[Caution]:
        refitting.check_agreement(self.true_search, selection)
        return super().check_selection(selection)

    def naive_fit(self, selection: Selection) -> EstimatesFit:
        source, model, found = self.source, selection.model, self.true_search
        if found is None:
            refitted = self._in_own_columns(self._refit(model), model)
            naive = source.naive_fit(selection, self._gaps(refitted, model), refitted)
            naive.cautions += self.full_model_cautions()
            return naive
        naive = source.naive_fit(selection, None, self._in_own_columns(found.fit, model))
        naive.cautions += cautions.of_search(found, source.response_name, selection)
        if self.problem.infinite is not None:
            effect = f"and gives some level of {source.response_name} a chance of 0 in some rows."
            naive.cautions.append(cautions.infinite_coefficients(model, effect))
        naive.cautions += self._few_events(model.rank, selection.spec)
        return naive

    def full_model_cautions(self) -> list[Caution]:
        return self._few_events(len(self.problem.y), None)

    def _few_events(self, rank: int, spec: SearchSpec | None) -> list[Caution]:
        """Return any caution on too few events for a model of this `rank`, in all equations.

        That model is the one that `spec` selects, or the full one if `spec` is None.
        """
        likelihood = self.source.model[0]
        columns = rank // likelihood.equations - int(self.problem.has_constant)
        return cautions.few_events(likelihood.events, columns, spec)

    def _refit(self, model: Model) -> Fit:
        """Maximise the true likelihood of `model`, thresholds included."""
        (likelihood, basis), count = self.source.model, self.profile.thresholds
        slopes = np.linalg.qr(np.linalg.solve(self.profile.root, model.least_squares.basis))[0]
        span = np.hstack([basis.rows[:, :count], basis.rows[:, count:] @ slopes])
        return fit_span(likelihood, basis.rows, span, None)

    def _in_own_columns(self, fit: Fit, model: Model) -> Refitted:
        """Return `fit`, the maximum of `model`, as coefficients of the user's own columns.

        `fit` is on orthogonalised columns. The result also has the thresholds and the
        log-likelihood or, if `fit` did not finish, only NaN coefficients.
        """
        count = self.profile.thresholds
        params = model.vectors @ (self.profile.root @ fit.coefficients[count:])
        if not fit.is_finished:
            return Refitted(params * np.nan)
        thresholds = fit.coefficients[:count]
        if count:  # The basis is centred.
            thresholds = thresholds + self.source.means[self.source.positions(model.order)] @ params
        return Refitted(params, llf=-fit.deviance / 2, nuisance=count, thresholds=thresholds)

    def _gaps(self, refitted: Refitted, model: Model) -> Floats:
        """Return how far each Wald estimate of `model` is from `refitted`'s, in standard errors.

        The distances are 0 for the full model. Otherwise they are NaN if the refit has failed, and
        an aliased coefficient counts as 0.
        """
        if model.mask.all():
            return np.zeros(len(model.names))
        errors = np.where(model.estimable, np.linalg.norm(model.vectors, axis=1), np.inf)
        return np.abs(refitted.params - model.vectors @ self.profile.y) / errors

    def finished(self) -> ReducedCategorical:
        return ReducedCategorical(self.source, self.profile, self.noise)
