"""The members that every selective result has, whatever its kind of model."""

import pickle
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, BinaryIO, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.openfile import get_file_obj

from ..aliases import Floats, State
from ..analysis import Analysis
from ..compat import bare
from ..design.formula.candidates import Names
from ..messages import Unavailable, check_choice, check_number, listing, warn
from ..progress import reporting
from ..reduced_problem.options import Seed
from ..resampling.validate import validate
from ..storage.public_name import SavedByPublicName
from ..warning_filters import keeps_filters, public_call
from . import explanation
from .caveats import too_wide_note, warn_not_estimable, warn_of_ties
from .constraints import Constraint, Constraints
from .contrast_members import ContrastMembers
from .display import plots, summary
from .display.layouts import full_model_layout, slimmed
from .display.markup import Summary, Summary2
from .display.notes import aliasing_note
from .display.summary import Layout
from .display.tables import coefficient_table, shown, steps_table
from .forwarding import OF_OTHER_KINDS, naive_member
from .reporting.members import ReportMembers
from .reporting.table import hidden_terms
from .targets import FullModel, SelectedModel, Target, TargetName
from .validation import Validation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Self = TypeVar("_Self", bound="BaseSelectiveResults")


@keeps_filters
class BaseSelectiveResults(ContrastMembers, ReportMembers, SavedByPublicName):
    """What every ``fit`` returns: a selected model, with inference that allows for the search.

    All results have the members below. One that has no meaning for a kind of model raises an
    error that says why, which is both an AttributeError and a ValueError.

    Attributes
    ----------
    naive : statsmodels results
        The ordinary fit of the selected model, whose inference ignores the search.
    selected_formula : str
        A formula with which statsmodels can fit the selected model.
    params, bse, llf, aic, bic, nobs
        The estimates, their standard errors and the statistics of the ordinary fit.
    """

    selected_formula: str
    k_constant: int
    _POSITIONAL: ClassVar[tuple[str, ...]]
    """The options that ``summary`` takes by position after `alpha`, for released programs."""

    def __init__(self, analysis: Analysis, progress: bool, labelled: bool = True) -> None:
        vars(self).clear()
        self._analysis, self._progress = analysis, progress
        self.naive, self.selected_formula = analysis.naive.results, analysis.naive.formula
        self._selected, self._full = (
            SelectedModel(analysis, progress),
            FullModel(analysis, progress),
        )
        self._naive_fit = self.naive if labelled else bare(self.naive)

    @property
    def _is_labelled(self) -> bool:
        return self._naive_fit is self.naive

    def __getattribute__(self, name: str) -> Any:
        """Look an attribute up. A public one that our classes lack is taken from the naive fit.

        This is the only route by which a result forwards a member to that fit.
        """
        if name.startswith("_") or name in vars(self):
            return object.__getattribute__(self, name)
        owners = (kind for kind in type(self).__mro__ if name in vars(kind))
        if any(not kind.__module__.startswith("statsmodels.") for kind in owners):
            return object.__getattribute__(self, name)
        with public_call:
            try:
                return self._naive_member(name)
            except AttributeError as error:
                if isinstance(error, Unavailable) or name not in OF_OTHER_KINDS:
                    raise
                reason = OF_OTHER_KINDS[name] or self._analysis.naive.why_not(name)
                raise Unavailable(f"This result has no attribute {name!r}. {reason}") from None

    def _naive_member(self, name: str) -> Any:
        """Return the naive fit's member `name`, with a warning if it ignores the search."""
        return naive_member(self._analysis.naive, self._naive_fit, name)

    def _target(self, target: str) -> Target:
        """Return the estimates and tests of the "selected" or the "full" model, as named."""
        is_full = check_choice("target", target, ("selected", "full")) == "full"
        return self._full if is_full else self._selected

    def _by_coefficient(self, values: Floats) -> Any:
        """Return a copy of `values`, which has a row for each parameter, labelled by their names.

        It is a Series or a DataFrame, but stays an array after `get_robustcov_results`.
        """
        if not self._is_labelled:
            return values.copy()
        kind = pd.Series if values.ndim == 1 else pd.DataFrame
        return kind(values, self._selected.names, copy=True)

    def _cautions(self) -> list[str]:
        aliasing = aliasing_note(self._inference)
        cautions = [text for _, text in self._analysis.naive.cautions + self._inference.cautions]
        return [*cautions, aliasing] if aliasing else cautions

    def _warn_of_cautions(self, known: Sequence[str] = ()) -> None:
        """Give each of this result's warnings, but for those whose text is in `known`."""
        for message in self._cautions():
            if message not in known:
                warn(message)

    @property
    def selected_terms(self) -> list[str]:
        """The selected terms under patsy's names, or their group's; without the intercept."""
        terms = self._inference.selection.problem.terms
        selected = self._inference.model.coefficients.of_term
        return [terms.names[term] for term in selected if not terms.intercept[term]]

    def _require_search(self, member: str) -> None:
        """Raise `Unavailable` for the attribute `member` if the model came from `from_selector`."""
        if self._inference.selection.problem.probes is not None:
            raise Unavailable(
                f"{member} has no meaning after from_selector, which sees only the columns that "
                "the selector ends with. See selected_terms, and explain(name)."
            )

    @property
    def steps(self) -> pd.DataFrame:
        """The moves of the search.

        The columns are ``stage``, ``action`` ("+", "-", or "=" for the choice of
        a whole model), ``term``, its ``df``, the new ``rss``, the ``rule``, and
        the new value of the ``criterion``, which for a test is its statistic.

        For a likelihood, a further column has the new ``deviance``, divided by any dispersion.
        ``rss`` repeats it or, with ``refit=False``, is its excess over the full model's.

        With a `procedure`, or the criterion "wald" or "score", it also has each move's ``test``,
        ``statistic`` and ordinary ``pvalue``, as another program prints them.

        A screening has a row for every term, with the action "test". The table then also has
        each test's ordinary ``pvalue``, and whether each screened term ``passed``.
        """
        self._require_search("steps")
        return steps_table(self._inference)

    @cached_property
    def _constraints(self) -> Constraints:
        return Constraints(
            self._analysis.source, self._inference.spec, self._inference.selection.search
        )

    @property
    def constraints(self) -> Sequence[Constraint]:
        """A `Constraint` for each comparison that the search made.

        After a randomised search the constraints refer to `search_response`, as do `steps` and
        `truncation`.
        """
        self._require_search("constraints")
        return self._constraints

    @property
    def random_state(self) -> int | None:
        """The seed of the noise, if the search was randomised."""
        return self._inference.spec.seed

    @property
    def search_response(self) -> pd.Series:
        """The response that the search saw: with noise if it was randomised.

        A linear model's has a value for each row. Any other model is approximated by a small
        least-squares problem, and this is the response of that, whose entries are not the rows.
        """
        selection = self._inference.selection
        responses = self._analysis.source.responses(selection.spec, selection.search.plan)
        return responses.observed(selection)

    @property
    def pvalues(self) -> Any:
        """Selective two-sided p-values of the coefficients."""
        return self._by_coefficient(self._selected.pvalues)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Any:
        """Selective confidence intervals of the coefficients.

        Parameters
        ----------
        alpha : float
            One minus the level.
        cols : array_like of int, optional
            The positions of the coefficients wanted.

        Returns
        -------
        DataFrame
            The lower and upper ends, in columns 0 and 1.
        """
        labelled = self._by_coefficient(self._selected.intervals(alpha))
        self._selected.warn_of_close_calls(alpha)
        return labelled if cols is None else labelled.take(np.atleast_1d(cols), axis=0)

    def _ratio(self, exponentiate: bool) -> str | None:
        """Return what the exponentiated coefficients are called, such as "odds ratio".

        The result is None unless `exponentiate`. Raises ValueError if they are no ratios.
        """
        ratio = self._analysis.naive.ratio
        if exponentiate and ratio is None:
            raise ValueError(
                "exponentiate needs a log or logit link, or a linear model of a response such as "
                "np.log(y). If yours is a natural logarithm already, apply np.exp to the estimates "
                "and intervals."
            )
        return ratio if exponentiate else None

    def _ratios(self, ratio: str) -> pd.Series:
        """Return the exponentiated coefficients, if they are the `ratio` named, as "odds ratio".

        Otherwise raise `Unavailable`. Any nuisance parameter follows on its own scale.
        """
        if (own := self._analysis.naive.ratio) != ratio:
            hint = f" Use to_frame(exponentiate=True) for its {own}s." if own else ""
            raise Unavailable(f"This model's coefficients are not log {ratio}s.{hint}")
        values = shown(self._selected, self._selected.params, ratio)
        return pd.Series(values, self._selected.names, name=ratio)

    @property
    def odds_ratios(self) -> pd.Series:
        """A logistic model's exponentiated coefficients. `to_frame` has their intervals."""
        return self._ratios("odds ratio")

    @property
    def hazard_ratios(self) -> pd.Series:
        """A Cox model's exponentiated coefficients. `to_frame` has their intervals."""
        return self._ratios("hazard ratio")

    @property
    def rate_ratios(self) -> pd.Series:
        """A count model's exponentiated coefficients. Any alpha is not exponentiated."""
        return self._ratios("rate ratio")

    @property
    def risk_ratios(self) -> pd.Series:
        """The exponentiated coefficients of a yes/no outcome under a log link."""
        return self._ratios("risk ratio")

    def _layout(self, ratio: str | None, naive: bool, second: bool) -> Layout:
        """Return the title, fit statistics and notes that a summary puts around the coefficients.

        `ratio` names any exponentiated coefficients, `naive` asks for the naive values too, and
        `second` asks for the layout of ``summary2``. Each kind of result overrides this method,
        which here only raises NotImplementedError.
        """
        raise NotImplementedError

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *positional: bool,
        slim: bool = False,
        naive: bool = False,
        exponentiate: bool = False,
        target: TargetName = "selected",
        hide: Names | bool = False,
    ) -> Summary:
        """Summarise the fit in statsmodels' form, with selective p-values and intervals.

        Parameters
        ----------
        yname, xname, title, alpha
            As in statsmodels.
        *positional
            Give the options below by keyword. By position they are `slim` and `naive` for a
            linear model, and `naive` and `exponentiate` for any other.
        slim : bool
            Leave out most of the fit statistics.
        naive : bool
            Show the p-values and intervals that ignore the search alongside.
        exponentiate : bool
            Show ratios, such as odds or hazard ratios, as `to_frame` does.
        target : {"selected", "full"}
            Whose coefficients to show for the selected terms: the selected model's, or those of
            the full model, which are adjusted for every candidate.
        hide : str, list of str or bool
            Kept terms whose coefficients to leave out, such as fixed effects; True for all of them.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        if len(positional) > len(self._POSITIONAL):
            raise TypeError("summary has too many positional arguments. Give them by keyword.")
        flags = {"slim": slim, "naive": naive, "exponentiate": exponentiate}
        flags.update(zip(self._POSITIONAL, positional, strict=False))
        alpha, ratio = check_number("alpha", alpha, 0, 1), self._ratio(flags["exponentiate"])
        with reporting(self._progress):
            if self._target(target) is self._full:
                layout = full_model_layout(self._full, ratio)
            else:
                layout = self._layout(ratio, flags["naive"], second=False)
                layout = slimmed(layout) if flags["slim"] else layout
            layout = replace(layout, hidden=hidden_terms(layout.target, hide))
            return summary.summary(self, layout, yname, xname, title, alpha, flags["naive"])

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
        naive: bool = False,
    ) -> Summary2:
        """Summarise the selected model in statsmodels' second form, with selective values.

        The arguments are those of statsmodels. `naive` adds the values that ignore the search.
        """
        alpha = check_number("alpha", alpha, 0, 1)
        with reporting(self._progress):
            layout = self._layout(None, naive=False, second=True)
            return summary.summary2(self, layout, yname, xname, title, alpha, float_format, naive)

    def to_frame(
        self,
        alpha: float = 0.05,
        exponentiate: bool = False,
        naive: bool = False,
        *,
        target: TargetName = "selected",
    ) -> pd.DataFrame:
        """The coefficients with their selective p-values and intervals, as a table.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        exponentiate : bool
            Give the estimates and intervals as ratios, such as odds or hazard ratios. The
            standard errors stay on the log scale. It needs a log or logit link, or a
            linear model of ``np.log(y)``.
        naive : bool
            Add ``naive_pvalue``, ``naive_lower`` and ``naive_upper``, which ignore the search.
        target : {"selected", "full"}
            Whose coefficients to show for the selected terms: the selected model's, or those of
            the full model, which are adjusted for every candidate.

        Returns
        -------
        DataFrame
            By coefficient: its ``term``, the naive fit's ``estimate`` and ``std_err``, and
            the selective ``pvalue``, ``lower`` and ``upper``.
        """
        alpha = check_number("alpha", alpha, 0, 1)
        shown = self._target(target)
        table = coefficient_table(shown, alpha, self._ratio(exponentiate), naive)
        shown.warn_of_close_calls(alpha)
        return table

    def validate(
        self,
        resamples: int | Iterable[ArrayLike] = 200,
        *,
        random_state: Seed = None,
        n_jobs: int | None = 1,
    ) -> Validation:
        """Run the whole search again on resampled rows, to see its stability and its optimism.

        It serves linear, generalised linear and Cox models. The clusters of a ``cov_type``, and
        the rows of one subject, are drawn together.

        Parameters
        ----------
        resamples : int or sequence of arrays
            The number of bootstrap samples, for the coefficients and the performance, and also of
            halves, for the frequencies of terms and models. Or arrays of positions among the rows
            used, counted from 0, which then serve every table as they are.
        random_state : int or numpy.random.Generator, optional
            The seed. The result records the one that was used.
        n_jobs : int, optional
            Workers, as in joblib, whose backend can be set around the call. The
            results do not depend on it. Any value but 1 needs joblib.

        Returns
        -------
        Validation

        Raises
        ------
        ValueError
            For other kinds of model, for serial errors, and after `remove_data`.
        """
        with reporting(self._progress):
            return Validation(**validate(self._analysis, resamples, random_state, n_jobs))

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def median_unbiased(self) -> Any:
        """Estimates corrected for selection: as likely to be above the truth as below."""
        tests, names = self._selected.tests.coefficients, self._inference.names
        with reporting(self._progress):
            medians = tests.medians
        lost = [names[i] for i in np.flatnonzero(tests.usable & ~np.isfinite(medians))]
        if lost:
            warn(f"No finite median-unbiased estimate exists for {listing(lost)}. See explain().")
        self._selected.warn_of_close_calls(0.05)
        return self._by_coefficient(
            self._selected.with_nuisance(medians, lambda: self.naive.params)
        )

    def _overall_pvalue(self) -> float:
        """Return the selective p-value of all terms together, with a warning if it is degenerate.

        It is 1 after an exact tie in the search, and NaN if a robust covariance is singular.
        """
        inference, overall = self._selected.tests, self._selected.overall
        with reporting(self._progress):
            pvalue = float(overall.pvalues[0])
        warn_of_ties(overall, ["the whole model"])
        if overall.too_wide[0]:
            warn(too_wide_note(inference, ["the whole model"]))
        return pvalue

    def term_tests(self, *, target: TargetName = "selected") -> pd.DataFrame:
        """Selective tests that each selected term adds nothing to the other columns.

        Parameters
        ----------
        target : {"selected", "full"}
            The model in which each term is tested: the selected one, or that of all candidates.

        Returns
        -------
        DataFrame
            By term: ``df``, the χ ``statistic`` and the ``pvalue``. A term of
            one column repeats its coefficient's p-value.
        """
        table = self._target(target).term_tests(self.selected_terms)
        warn_not_estimable("terms", int((table["df"] == 0).sum()))
        return table

    def full_model_inference(self, alpha: float = 0.05) -> pd.DataFrame:
        """Inference for the full model's coefficients of the selected terms.

        Each is adjusted for every candidate, and conditional only on its own term being selected.
        These are the numbers that ``target="full"`` shows in `summary`, `to_frame` and `report`.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            By coefficient: ``estimate``, ``pvalue``, ``lower`` and ``upper``.
        """
        full = self._full
        values = np.column_stack([full.params, full.pvalues, full.intervals(alpha)])
        full.warn_of_close_calls(alpha)
        return pd.DataFrame(values, full.names, ["estimate", "pvalue", "lower", "upper"])

    def truncation(self, name: str) -> Floats:
        """The values of an estimate that lead to the same selection, all else fixed.

        Parameters
        ----------
        name : str
            A coefficient; or a term of several columns, for the χ scale.

        Returns
        -------
        ndarray
            One interval a row, in order. With ``sigma="exact"`` it is the region
            for testing 0. After a randomised search it is the noisy estimate's.
        """
        with reporting(self._progress):
            return self._selected.line(name)[0].region

    def explain(self, name: str, *, target: TargetName = "selected") -> explanation.Explanation:
        """Say how near the search came to selecting otherwise, for one estimate.

        Parameters
        ----------
        name : str
            A coefficient, or a term of several columns.
        target : {"selected", "full"}
            The model whose estimate it is.

        Returns
        -------
        Explanation
            Print it to read the explanation in words.
        """
        with reporting(self._progress):
            return explanation.explain(self._target(target), self._constraints, name)

    def plot_intervals(
        self,
        alpha: float = 0.05,
        *,
        names: Sequence[str] | None = None,
        ax: "Axes | None" = None,
        exponentiate: bool = False,
        target: TargetName = "selected",
        naive: bool = True,
    ) -> "Figure":
        """Plot selective intervals beside naive ones, in standard errors.

        Parameters
        ----------
        alpha : float
            One minus the level.
        names : list of str, optional
            The coefficients to show; by default all estimable ones.
        ax : matplotlib Axes, optional
        exponentiate : bool
            Show ratios, as `to_frame` does, on a log axis and by default without the intercept.
        target : {"selected", "full"}
            Whose coefficients to show for the selected terms: the selected model's, or those of
            the full model, which are adjusted for every candidate.
        naive : bool
            Whether to draw the naive intervals too.

        Returns
        -------
        matplotlib Figure
        """
        ratio = self._ratio(exponentiate)
        return plots.plot_intervals(self._target(target), alpha, names, ax, ratio, naive)

    def plot_steps(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the criterion along the search, on `ax` if given, and return the figure."""
        self._require_search("plot_steps")
        return plots.plot_steps(self._inference, ax)

    def plot_truncation(self, name: str, ax: "Axes | None" = None) -> "Figure":
        """Plot the null density and the estimate of `name`, and return the figure.

        `name` is a coefficient, or a term of several columns for its χ statistic. The values that
        lead to the same selection are shaded, and the density is drawn with and without allowing
        for that. It is the one before any correction for few degrees of freedom.
        """
        with reporting(self._progress):
            return plots.plot_truncation(name, *self._selected.line(name), ax)

    def remove_data(self) -> None:
        """Drop the rows. Summaries, tests, intervals and predictions on new data still work."""
        analysis = self._analysis.without_rows()
        BaseSelectiveResults.__init__(self, analysis, self._progress, self._is_labelled)

    def __getstate__(self) -> State:
        return {**self._analysis.state(), "progress": self._progress, "labelled": self._is_labelled}

    def __setstate__(self, state: State) -> None:
        analysis = Analysis.from_state(state)
        BaseSelectiveResults.__init__(
            self, analysis, state["progress"], state.get("labelled", True)
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {vars(self).get('selected_formula', '(not fitted)')}>"

    def save(self, fname: str | PathLike[str] | BinaryIO, remove_data: bool = False) -> None:
        """Pickle the result to a path or an open file, after `remove_data` if asked."""
        if remove_data:
            self.remove_data()
        with get_file_obj(fname, "wb") as file:
            pickle.dump(self, file, protocol=4)

    @classmethod
    def load(cls: type[_Self], fname: str | PathLike[str] | BinaryIO) -> _Self:
        """Open a saved result. A pickle can run code, so open only files that you trust."""
        with get_file_obj(fname, "rb") as file:
            return pickle.load(file)
