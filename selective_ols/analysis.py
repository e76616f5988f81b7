"""One search at one response, with the inference that follows it. Arrays only."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .arrays import Bools, Floats
from .design.coding import Coding
from .design.reduction import Reduction
from .guards import giveaways
from .inference.conditional import Conditional, Hybrid, Unselected
from .inference.exact import Exact
from .inference.hypotheses import JointTests, LinearTests, Method
from .inference.least_squares import LeastSquares
from .inference.pivot import Pivot, Setting
from .inference.randomized import Randomized
from .inference.regions import Event
from .options import FitOptions
from .problem import Problem
from .selection.rules import SPARE_DF
from .selection.search import Plan, run

FEWEST_DF_FOR_SIGMA = 3


class Analysis:
    """The search, the selected model and the method of inference.

    Attributes
    ----------
    cautions
        What the user should be warned of.
    sigma_source
        "known", "full", "selected" or "exact": the sigma in use.
    """

    def __init__(
        self, problem: Problem, plan: Plan, reduction: Reduction, options: FitOptions
    ) -> None:
        self.problem, self.reduction, self.options = problem, reduction, options
        self.cautions: list[str] = []
        self.y = reduction.responses[:, 0]
        space = self.space = plan.space
        self.full_rss, self.full_rank = space.fit(np.ones(space.size, dtype=bool), self.y)
        self.full_df = space.nobs - self.full_rank
        self._check_before_search(plan)

        noise = None
        if problem.randomize:
            self.sigma_source, sigma, sigma_df = self._sigma_before_search()
            noise = reduction.responses[:, 1] * sigma * np.sqrt(problem.randomize)
        searched = self.y if noise is None else self.y + noise
        self.search = run(plan, space.adjust(searched), rss_floor=self._rounding(1e-14))
        self.selected = self.search.selected
        self.rss, self.rank = space.fit(self.selected, self.y)
        self.df_resid = space.nobs - self.rank
        self._check_after_search()
        if noise is None:
            self.sigma_source, sigma, sigma_df = self._sigma_after_search()

        unit = np.sqrt(self.rss / self.df_resid)
        setting = Setting(
            sigma, sigma_df, unit, self.full_rank, options.beta, problem.randomize, noise
        )
        event = Event(self.search, "path" if options.conditioning == "path" else "model")
        self.method = Method(self._pivot(), setting, event, self.y)

    @cached_property
    def compared(self) -> bool:
        return any(round_.comparisons for round_ in self.search.rounds)

    def _rounding(self, precision: float) -> float:
        """The RSS below which residuals are rounding error."""
        spread = np.linalg.norm(self.y[1:])
        return float(precision * spread + 1e-15 * np.linalg.norm(self.y)) ** 2

    def _giveaways(self, model: Bools) -> str:
        return giveaways(self.problem.design, self.reduction.columns, self.y, model)

    def _check_before_search(self, plan: Plan) -> None:
        name, nobs = self.problem.design.response.name, plan.space.nobs
        if self.full_df > 0 and self.full_rss <= self._rounding(1e-12):
            raise ValueError(
                f"The terms give a perfect fit of {name}, so there is no error to infer from: "
                + self._giveaways(np.ones(plan.space.size, dtype=bool))
            )
        if not self.problem.stages[0].models:
            everything = plan.start.all()
            rank = self.full_rank if everything else plan.space.fit(plan.start, self.y)[1]
            if rank >= nobs:
                raise ValueError(
                    f"The first model has {rank} independent columns for {nobs} rows, which "
                    "leaves no residual degrees of freedom. Use direction='forward', fewer terms "
                    "in keep and start, or more rows."
                )
        if self.options.sigma == "exact" and self.full_df < 1:
            raise ValueError(
                "sigma='exact' needs residual degrees of freedom in the full model, which has "
                "none. Give sigma as a number, or use fewer terms."
            )

    def _check_after_search(self) -> None:
        if self.df_resid < 1 or self.rss <= self._rounding(1e-14):
            raise ValueError(
                f"The search reached a perfect fit of {self.problem.design.response.name}, with "
                f"{self.rank} columns for {self.space.nobs} rows. Stop it sooner with max_steps "
                "or criterion='ebic' if that is chance. Otherwise: "
                + self._giveaways(self.selected)
            )
        last = {round_.stage: round_ for round_ in self.search.rounds}
        if any(r.blocked and (r.targets is not None or not r.moved) for r in last.values()):
            self.cautions.append(
                f"The search ran out of residual degrees of freedom (it keeps {SPARE_DF}), so "
                "larger models were not considered and the model is probably overfitted. Set "
                "max_steps, use criterion='ebic', and give sigma= if it is known."
            )

    def _full_sigma(self) -> tuple[str, float, float]:
        source = "exact" if self.options.sigma == "exact" else "full"
        return source, np.sqrt(self.full_rss / self.full_df), self.full_df

    def _sigma_before_search(self) -> tuple[str, float, float]:
        given, scale = self.options.sigma, self.problem.scale
        if scale is not None:
            if not isinstance(given, str) and not np.isclose(given**2, scale, atol=0):
                raise ValueError(
                    f"With randomize, sigma is fixed before the search, and scale={scale:g} "
                    f"disagrees with sigma={given:g}. Give just one of them."
                )
            return "known", np.sqrt(scale), np.inf
        if not isinstance(given, str):
            return "known", given, np.inf
        if self.full_df < FEWEST_DF_FOR_SIGMA:
            raise ValueError(
                f"randomize needs sigma before the search, but the full model leaves only "
                f"{self.full_df} residual degrees of freedom. Give the variance as scale=."
            )
        return self._full_sigma()

    def _sigma_after_search(self) -> tuple[str, float, float]:
        given = self.options.sigma
        if not isinstance(given, str):
            return "known", given, np.inf
        if self.compared and given != "selected":
            if given == "exact" or self.full_df >= FEWEST_DF_FOR_SIGMA:
                return self._full_sigma()
            self.cautions.append(
                f"The full model leaves {self.full_df} residual degrees of freedom, too few to "
                "estimate sigma, so sigma='selected' is used. The search has shrunk that "
                "estimate, so p-values can be far too small and intervals far too short. "
                "Give sigma= if it is known."
            )
        return "selected", np.sqrt(self.rss / self.df_resid), self.df_resid

    def _pivot(self) -> type[Pivot]:
        if not self.compared:
            return Unselected
        if self.problem.randomize:
            return Randomized
        if self.options.sigma == "exact":
            return Exact
        return Hybrid if self.options.conditioning == "hybrid" else Conditional

    def _least_squares(self, coding: Coding, rank: int) -> LeastSquares:
        return LeastSquares(coding.reduced(self.reduction.columns), rank, () in coding.terms)

    @cached_property
    def coding(self) -> Coding:
        return self.problem.coding(self.selected)

    @cached_property
    def model(self) -> LeastSquares:
        return self._least_squares(self.coding, self.rank)

    @cached_property
    def full_coding(self) -> Coding:
        return self.problem.coding(np.ones(self.space.size, dtype=bool))

    @cached_property
    def full(self) -> LeastSquares:
        return self._least_squares(self.full_coding, self.full_rank)

    @property
    def may_be_aliased(self) -> bool:
        """Whether the full model has fewer dimensions than columns."""
        if self.full_rank == self.reduction.columns.shape[1]:
            return False
        return self.full_rank < len(self.full_coding.names)

    def contrasts(self, matrix: Floats, null: Floats | None = None) -> LinearTests:
        """Inference for the rows of `matrix` times the selected model's coefficients."""
        null = np.zeros(len(matrix)) if null is None else null
        finite = np.asarray(np.isfinite(matrix).all(axis=1))
        matrix = np.where(finite[:, None], matrix, 0.0)
        usable = finite & self.model.estimable(matrix)
        return LinearTests(self.method, self.model.vectors(matrix), usable, null)

    @cached_property
    def coefficients(self) -> LinearTests:
        return self.contrasts(np.eye(len(self.coding.names)))

    def spans(self, groups: list[slice | list[int]]) -> JointTests:
        """Tests that each group of columns adds nothing to the others."""
        bases = [self.model.own_span(columns) for columns in groups]
        return JointTests(self.method, [(basis, np.zeros(basis.shape[1])) for basis in bases])

    @cached_property
    def wide_terms(self) -> list[str]:
        """The selected terms that do not have exactly one column."""
        return [name for name, part in self.coding.slices.items() if part.stop - part.start != 1]

    @cached_property
    def wide_tests(self) -> JointTests:
        return self.spans([self.coding.slices[name] for name in self.wide_terms])

    @property
    def spans_constant(self) -> bool:
        return bool(np.linalg.norm(self.model.basis[0]) > 1 - 1e-10)

    def overall(self, constant: bool) -> JointTests:
        """The test of the whole model, against the constant if it has one."""
        basis = self.model.basis
        if constant and self.spans_constant:
            basis = np.vstack([np.zeros((1, self.rank)), basis[1:]])
            basis = np.linalg.svd(basis, full_matrices=False)[0][:, : self.rank - 1]
            basis[0] = 0
        return JointTests(self.method, [(basis, np.zeros(basis.shape[1]))])

    @cached_property
    def full_model(self) -> tuple[list[str], list[str], LinearTests]:
        """The full model's coefficients of the selected terms: names, terms, tests."""
        if self.full_df < 1:
            raise ValueError(
                "The full model leaves no residual degrees of freedom, so its coefficients "
                "cannot be estimated. Use the selected model's inference instead."
            )
        design = self.problem.design
        coding, model = self.full_coding, self.full
        owner = np.empty(len(coding.names), dtype=int)
        for term, columns in zip(coding.terms, coding.slices.values(), strict=True):
            owner[columns] = design.positions[frozenset(term)]
        wanted: Bools = (self.selected & ~design.intercept)[owner]
        matrix = np.eye(len(owner))[wanted]
        method = replace(self.method, event=Event(self.search, "term", owner[wanted]))
        if not self.compared and self.sigma_source != "known":
            _, sigma, df = self._full_sigma()
            method = replace(method, setting=replace(method.setting, sigma=sigma, df=df))
        null = np.zeros(len(matrix))
        tests = LinearTests(method, model.vectors(matrix), model.estimable(matrix), null)
        names = [name for name, kept in zip(coding.names, wanted, strict=True) if kept]
        return names, [design.names[i] for i in owner[wanted]], tests
