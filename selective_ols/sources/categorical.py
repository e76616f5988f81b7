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
from ..design.labelled.estimate_set import Labels
from ..design.labelled.terms import EstimateTerms
from ..likelihood.categorical.base import Categorical, orthogonal_basis
from ..likelihood.categorical.multinomial import Multinomial
from ..likelihood.categorical.ordinal import LATENTS, Ordinal
from ..likelihood.expansion import Basis, expand
from ..likelihood.maximum import Fit, fit_span
from ..likelihood.refit import NoMaximum, TrueSearch, search
from ..likelihood.statistics import Tester
from ..messages import Caution, listing
from ..naive_fits.estimates import EstimatesFit
from ..reduced_problem.options import FitOptions
from ..reduced_problem.reduced import ReducedProblem
from ..reduced_problem.selected import Model, Selection
from ..reduced_problem.specification import SearchSpec
from ..reduced_problem.variance import UnitVariance
from ..selection.linalg import orthonormal
from ..selection.shifts import Deviances
from ..storage.engine_state import dump_deviances, load_deviances
from . import refitting
from .estimates.source import LabelledSource
from .likelihood import cautions
from .unit_options import approximate_tests


@dataclass(frozen=True)
class Sample:
    """The rows of a fit. `latent` names an ordinal model's distribution, and is else None."""

    levels: Ints
    exog: Floats
    latent: str | None
    offset: Floats

    def likelihood(self, has_constant: bool) -> tuple[Categorical, Basis]:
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
    """An expansion without its thresholds. `root` is over the basis, and `columns` the fit's own.

    `deviance` is that at an RSS of 0, unless the search has its true `deviances`.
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
    profile: Profile | None = None
    true_search: TrueSearch | None = None

    @cached_property
    def _model(self) -> tuple[Categorical, Basis]:
        assert self.sample is not None
        return self.sample.likelihood(() in self.estimates.layout.term_of)

    @property
    def kind_of_model(self) -> str:
        assert self.sample is not None
        return "multinomial" if self.sample.latent is None else "ordinal"

    def check_search(self, spec: SearchSpec) -> None:
        refitting.check_can_refit(self.refit, spec, refitting.obstacle_to_refitting(spec))

    def reduced(self, spec: SearchSpec, options: FitOptions) -> "CategoricalSource":
        if obstacle := refitting.obstacle_to_refitting(spec):
            return self._approximated(spec, obstacle)
        likelihood, basis = self._model
        variance = UnitVariance(nuisance=likelihood.thresholds)
        of_design = self._problem(basis.loadings, np.zeros(basis.rank), variance)
        plan = spec.plan(of_design)
        tester = Tester(likelihood.with_expected_information(), basis.rows)
        try:
            found = search(
                likelihood, tester, of_design.columns, plan, False, likelihood.thresholds
            )
        except NoMaximum as failure:
            raise ValueError(
                f"{refitting.model_in_words(self.terms, failure.mask)} does not converge, as when "
                "it predicts nearly every outcome perfectly. Leave terms out, or merge rare levels."
            ) from None
        profile = replace(self._expanded(found.fit), deviances=found.deviances)
        return replace(self, profile=profile, true_search=found)

    def _expanded(self, fit: Fit) -> Profile:
        likelihood, basis = self._model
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
        likelihood, basis = self._model
        return fit_span(likelihood, basis.rows, basis.rows, None)

    def _approximated(self, spec: SearchSpec, obstacle: str) -> "CategoricalSource":
        """The Wald approximation at the full model's maximum, which must be finite."""
        full = self._full_fit()
        profile = replace(self._expanded(full), inflation=1.0, deviance=full.deviance)
        noise = spec.noise(len(profile.y)) if spec.randomize else None
        source = replace(self, profile=profile, noise=noise)
        if full.converged and profile.infinite is None:
            return source
        model = Model.full(source.problem, spec, spec.plan(source.problem))
        names = [self.terms.names[term] for term in cautions.infinite_terms(model)]
        raise ValueError(
            f"The full model does not converge, because of separation in "
            f"{listing(names) or 'its terms'}, and {obstacle} needs that fit. Merge such levels "
            "with others, leave these terms out, or use a plain stepwise search, which goes on."
        )

    @cached_property
    def problem(self) -> ReducedProblem:
        profile = self.profile
        assert profile is not None
        variance = UnitVariance(
            baseline=profile.deviance,
            nuisance=profile.thresholds,
            counted=profile.thresholds,
            inflation=profile.inflation,
            least_deviance=profile.deviance,
        )
        problem = self._problem(profile.columns, profile.y, variance)
        return replace(problem, deviances=profile.deviances, infinite=profile.infinite)

    @property
    def is_exact_for_full_model(self) -> bool:
        return self.problem.deviances is None

    def for_full_model(self) -> "CategoricalSource":
        likelihood, full = self._model[0], self._full_fit()
        is_perfect = likelihood.is_perfect(full.deviance, is_wide=False)
        if is_perfect or not full.converged:
            raise ValueError(refitting.NO_FULL_MODEL)
        profile = replace(self._expanded(full), deviances=self.problem.deviances)
        return replace(self, profile=profile)

    def check_selection(self, selection: Selection) -> list[Caution]:
        refitting.check_agreement(self.true_search, selection)
        if self.problem.deviances is not None:
            return []
        return approximate_tests(selection.spec, refitting.TRUE_SCREENING)

    def naive_fit(self, selection: Selection) -> EstimatesFit:
        likelihood, found = self._model[0], self.true_search
        expanded = selection.full if found is None else selection.model
        columns = expanded.rank // likelihood.equations - int(self.problem.has_constant)
        if found is None:
            naive = self._naive_fit(selection, self._refit_gaps(selection.model))
            naive.cautions += cautions.few_events(likelihood.events, columns, None)
            return naive
        naive = self._naive_fit(selection, None)
        naive.cautions += cautions.of_search(found, self.response_name, selection)
        if self.problem.infinite is not None:
            effect = f"and gives some level of {self.response_name} a chance of 0 in some rows."
            naive.cautions.append(cautions.infinite_coefficients(selection.model, effect))
        naive.cautions += cautions.few_events(likelihood.events, columns, selection.spec)
        return naive

    def _refit_gaps(self, model: Model) -> Floats:
        """How far each estimate is from a refit's, in standard errors."""
        (likelihood, basis), profile = self._model, self.profile
        assert profile is not None
        if model.mask.all():
            return np.zeros(len(model.names))
        thresholds = basis.rows[:, : profile.thresholds]
        slopes = np.linalg.qr(np.linalg.solve(profile.root, model.least_squares.basis))[0]
        span = np.hstack([thresholds, basis.rows[:, profile.thresholds :] @ slopes])
        fit = fit_span(likelihood, basis.rows, span, None)
        moves = model.vectors @ (profile.root @ fit.coefficients[profile.thresholds :] - profile.y)
        errors = np.where(model.estimable, np.linalg.norm(model.vectors, axis=1), np.inf)
        return np.abs(moves) / errors if fit.converged else moves * np.nan

    def finished(self) -> "CategoricalSource":
        return replace(self, true_search=None)

    def without_rows(self) -> "CategoricalSource":
        return replace(self, sample=None)

    def state(self) -> State:
        sample = None if self.sample is None else dict(vars(self.sample))
        return {**super().state(), "sample": sample, "refit": self.refit}

    @classmethod
    def from_state(cls, state: State) -> "CategoricalSource":
        saved = state["estimates"]
        labels = Labels(**{**saved, "layout": EstimateTerms(**saved["layout"])})
        sample = None if state["sample"] is None else Sample(**state["sample"])
        return cls(
            estimates=labels, together=state["together"], sample=sample, refit=state["refit"]
        )

    def problem_state(self) -> State:
        profile = {**vars(self.profile), "deviances": dump_deviances(self.problem.deviances)}
        return {"noise": self.noise, "profile": profile}

    def restored(self, state: State) -> "CategoricalSource":
        saved = state["profile"]
        profile = Profile(**{**saved, "deviances": load_deviances(saved["deviances"])})
        return replace(self, noise=state["noise"], profile=profile)

    def restore_naive_fit(self, selection: Selection, state: State) -> EstimatesFit:
        naive = self._naive_fit(selection, state["refit_gaps"])
        return replace(naive, cautions=list(map(Caution._make, state["cautions"])))
