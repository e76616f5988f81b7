"""The members of a result that take it to a manuscript."""

from collections.abc import Hashable, Mapping
from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd

from ...design.formula.candidates import Names
from ...messages import check_number
from ...progress import reporting
from ...warning_filters import keeps_filters
from ..targets import Target, TargetName
from ..validation import Validation
from . import files, forest, frames
from .methods import methods_text
from .names import Labels
from .printed import printed
from .table import Options, Table, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@keeps_filters
class ReportMembers:
    """The table for a paper, its plot and its files, and the methods paragraph."""

    _progress: bool

    def _target(self, target: str) -> Target:
        """Return the estimates and tests of the "selected" or the "full" model, as named.

        `BaseSelectiveResults` does that. Here it only raises NotImplementedError.
        """
        raise NotImplementedError

    def _ratio(self, exponentiate: bool) -> str | None:
        """Return a name such as "odds ratio" if `exponentiate`, and else None.

        `BaseSelectiveResults` does that. Here it only raises NotImplementedError.
        """
        raise NotImplementedError

    def _table(self, target: str, options: Options) -> Table:
        """Compute the table of `report`, for the `target` "selected" or "full"."""
        shown, exponentiate = self._target(target), options.exponentiate
        if (
            exponentiate is None
        ):  # Bare estimates may be exponentiated, but nothing says they are logs.
            naive = shown.analysis.naive
            exponentiate = naive.ratio is not None and naive.model_name != "Wald"
        with reporting(self._progress):
            return describe(shown, options, self._ratio(exponentiate))

    def report(
        self,
        alpha: float = 0.05,
        text: bool = False,
        *,
        target: TargetName = "selected",
        labels: Labels | None = None,
        per: Mapping[Hashable, float] | None = None,
        counts: bool = False,
        term_tests: bool = False,
        hide: Names | bool = False,
        crude: bool = True,
        digits: int | None = None,
        exponentiate: bool | None = None,
    ) -> pd.DataFrame:
        """Every candidate's crude estimate beside the selected model's, as papers print them.

        A crude fit has one candidate, the kept terms and, for an interaction, its margins. It
        has the rows and the `cov_type` of the selected model. Its intervals and p-values are
        ordinary ones, which are valid as long as every candidate is shown.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        text : bool
            Give columns of text, with cells such as ``2.82 (0.63, 6.12)``.
        target : {"selected", "full"}
            Whose coefficients to show for the selected terms: the selected model's, or those of
            the full model, which are adjusted for every candidate.
        labels : dict, optional
            Names for print, by column, term, group or response: ``{"lwt": "Mother's weight"}``.
            A dict names a factor's levels, and a tuple has both, as in
            ``{"race": ("Race", {1: "White", 2: "Black"})}``. With any dict, even an empty one,
            the index has ``race`` for ``C(race)``.
        per : dict, optional
            ``{"lwt": 10}`` gives the effect of 10 units of that variable, also in its interactions.
        counts : bool
            Add the ``rows`` and any ``events`` of each level, and of the ones of a 0/1 column. The
            first is called ``observations`` under ``freq_weights``, and ``trials`` for binomial
            counts. Other weights do not count.
        term_tests : bool
            Add one p-value for each whole factor or group, as ``crude_term_pvalue`` and
            ``term_pvalue``. The second is that of `term_tests`. In text they replace the levels'.
        hide : str, list of str or bool
            Kept terms, such as fixed effects, that get one row saying "adjusted for"; True for all.
        crude : bool
            Whether to show the crude fits. Without them, a result needs no rows.
        digits : int, optional
            The decimals of estimates and intervals. By default numbers are not rounded, and text
            has as many digits as tell the ends of an interval apart.
        exponentiate : bool, optional
            Whether to show ratios. By default they are shown wherever the model is known to have
            them: under a log or logit link, for a Cox model, and for a linear one of ``np.log(y)``.

        Returns
        -------
        DataFrame
            By ``term`` and ``level``: ``crude_estimate``, ``crude_lower``, ``crude_upper`` and
            ``crude_pvalue``; and the selected model's ``estimate`` with its selective ``lower``,
            ``upper`` and ``pvalue``, which are NaN for a term left out. ``crude_note`` and
            ``note`` mark a row, for example as "reference", "separated" or "close call", and
            several marks are joined by commas. ``columns.name`` says what the estimates are.

        Raises
        ------
        ValueError
            If there are no rows for the crude fits, as after `remove_data` or `from_estimates`.
        """
        table = self._table(target, Options.among(locals()))
        return frames.text_frame(table) if text else frames.numeric_frame(table)

    def plot_report(
        self,
        alpha: float = 0.05,
        *,
        target: TargetName = "selected",
        labels: Labels | None = None,
        per: Mapping[Hashable, float] | None = None,
        counts: bool = False,
        term_tests: bool = False,
        hide: Names | bool = False,
        crude: bool = True,
        digits: int | None = None,
        exponentiate: bool | None = None,
        width: float | None = None,
        xlim: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the table of `report` as a forest plot, in black and grey.

        Parameters
        ----------
        alpha, target, labels, per, counts, term_tests, hide, crude, digits, exponentiate
            As in `report`.
        width : float, optional
            The figure's width in inches. By default it is the narrowest of a journal's usual 3.5,
            5.5 and 7.2 that has room for the text. Long labels are wrapped.
        xlim : tuple of float, optional
            The ends of the axis. An interval that runs beyond them gets an arrow.
        ax : matplotlib Axes, optional
            Where to draw. The text lies outside it, so use a constrained layout.

        Returns
        -------
        matplotlib Figure
        """
        return forest.plot(self._table(target, Options.among(locals())), width, xlim, ax)

    def methods_text(
        self, alpha: float = 0.05, *, target: TargetName = "selected", labels: Labels | None = None
    ) -> str:
        """Write this fit's paragraph for a methods section.

        It names the model, the rows used and dropped, the candidates, the kept terms, every stage
        with its levels, the target, the conditioning, the covariance, any seed, this package's
        version and the paper to cite.

        Parameters
        ----------
        alpha, target, labels
            As in `report`.

        Returns
        -------
        str
        """
        with reporting(self._progress):
            return methods_text(self._target(target), check_number("alpha", alpha, 0, 1), labels)

    def write_report(
        self,
        path: str | PathLike[str],
        alpha: float = 0.05,
        *,
        target: TargetName = "selected",
        labels: Labels | None = None,
        per: Mapping[Hashable, float] | None = None,
        counts: bool = False,
        term_tests: bool = False,
        hide: Names | bool = False,
        crude: bool = True,
        digits: int | None = None,
        exponentiate: bool | None = None,
        title: str | None = None,
        validation: Validation | None = None,
    ) -> None:
        """Write the table of `report` to a file, with its caption, footnotes and methods paragraph.

        If anything fails, a file that was there stays as it was.

        Parameters
        ----------
        path : str or Path
            Its suffix chooses the format: ``.docx``, ``.xlsx``, ``.html`` or ``.tex``. The first
            two need the extra ``[office]``.
        alpha, target, labels, per, counts, term_tests, hide, crude, digits, exponentiate
            As in `report`.
        title : str, optional
            The start of the caption, which goes on to give the numbers of rows and events.
        validation : Validation, optional
            What this result's `validate` returned. Its tables are added.
        """
        writer = files.writer_for(path)
        table = self._table(target, Options.among(locals()))
        tables = [printed(table, title)]
        if validation is not None:
            tables += files.validation_tables(validation, table)
        files.write(path, writer, tables, self.methods_text(alpha, target=target, labels=labels))
