"""The methods of statsmodels' results that take contrasts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import DesignInfo, PatsyError
from statsmodels.base.model import Results
from statsmodels.stats import contrast
from statsmodels.stats.contrast import ContrastResults

from ..aliases import Floats, Restrictions
from ..analysis import Analysis
from ..inference.hypotheses import JointTests
from ..messages import listing, suggestion
from ..naive_fits.formulas import patsy_engine
from ..progress import reporting
from ..reduced_problem.selective_tests import SelectiveTests
from ..warning_filters import keeps_filters
from .caveats import check_width, warn_not_estimable, warn_of_ties
from .contrasts import SelectiveContrast
from .forwarding import warn_naive


def _parse(r_matrix: Restrictions, names: list[str], extra: Sequence[str]) -> Any:
    """Return patsy's ``LinearConstraint`` for `r_matrix`, over the coefficients `names`.

    `extra` names any nuisance parameters, such as alpha. The result has further columns for them if
    `r_matrix` can be read that way, as text or a matrix of that width can.
    """
    try:
        return DesignInfo([*names, *extra]).linear_constraint(r_matrix)
    except (PatsyError, ValueError):
        return DesignInfo(names).linear_constraint(r_matrix)


@keeps_filters
class ContrastMembers:
    """The members of a selective result that test contrasts, under statsmodels' names."""

    naive: Results
    use_t: bool
    _analysis: Analysis
    _naive_fit: Results
    """The naive fit; without its labels if this result is to hold arrays."""
    _progress: bool

    @property
    def _inference(self) -> SelectiveTests:
        return self._analysis.tests

    def _restrictions(self, r_matrix: Restrictions) -> tuple[Floats, Floats]:
        """Parse `r_matrix` as Rβ = q, and return R, (restrictions, coefficients), and q."""
        names, extra = self._inference.names, self._analysis.naive.nuisance_names
        try:
            parsed = _parse(r_matrix, names, extra)
        except (PatsyError, ValueError) as error:
            raise ValueError(
                f"Cannot read r_matrix: {error}\nOnly the selected model's {len(names)} "
                f"coefficients can be tested: {listing(names, 30)}."
            ) from None
        if not (np.isfinite(parsed.coefs).all() and np.isfinite(parsed.constants).all()):
            raise ValueError("r_matrix must hold finite numbers.")
        if parsed.coefs[:, len(names) :].any():
            raise ValueError(
                f"{listing(extra)} has no selective test. For the naive one, use res.naive."
            )
        return parsed.coefs[:, : len(names)], parsed.constants[:, 0]

    def _for_naive_fit(self, matrix: Floats) -> Floats:
        """Return `matrix` with a column of zeros for each nuisance parameter of the naive fit."""
        return np.pad(matrix, [(0, 0), (0, len(self._analysis.naive.nuisance_names))])

    def _is_default(self, cov_p: Any) -> bool:
        """Return whether the covariance `cov_p` is None, or equals that of the naive fit."""
        return cov_p is None or np.array_equal(cov_p, self._naive_fit.cov_params())

    def t_test(
        self, r_matrix: Restrictions, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Selective tests and intervals for linear contrasts.

        Parameters
        ----------
        r_matrix : array_like, str or tuple
            As in statsmodels: a matrix, ``(matrix, values)``, or text such as
            ``"a - b = 1"``. Choose it without looking at the estimates.
        cov_p : array_like, optional
            Any covariance but the fit's own gives a naive test, with a warning.
        use_t : bool, optional
            Labels the statistic; it does not affect selective values.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, values = self._restrictions(r_matrix)
        naive = self._naive_fit.t_test(
            (self._for_naive_fit(matrix), values), cov_p=cov_p, use_t=use_t
        )
        if not self._is_default(cov_p):
            warn_naive("A test with its own cov_p", "res.naive.t_test")
            return naive
        tests = self._inference.contrasts(matrix, values)
        with reporting(self._progress):
            pvalues = tests.pvalues
        warn_of_ties(tests)
        warn_not_estimable("contrasts", int((~tests.usable).sum()))
        return SelectiveContrast(naive, pvalues, tests, self._progress)

    def f_test(
        self,
        r_matrix: Restrictions,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
    ) -> ContrastResults:
        """A selective joint test, with the F statistic; see `wald_test`."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test(
        self,
        r_matrix: Restrictions,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """A selective joint test of linear restrictions, by the truncated χ.

        A single restriction gets the p-value of `t_test`. The arguments are
        those of statsmodels; a `cov_p`, `invcov` or `df_constraints` of one's
        own gives a naive test, with a warning.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, values = self._restrictions(r_matrix)
        restrictions = self._for_naive_fit(matrix), values
        arguments = restrictions, cov_p, invcov, use_f, df_constraints, scalar is not False
        if not self._is_default(cov_p) or invcov is not None or df_constraints is not None:
            warn_naive("A test with its own cov_p, invcov or df_constraints", "res.naive.wald_test")
            return self._naive_fit.wald_test(*arguments)
        model = self._inference.model.least_squares
        if not (model.estimable(matrix).all() and matrix.any()):
            warn_not_estimable("tests", 1)
            return SelectiveContrast(self._naive_fit.wald_test(*arguments), np.nan)
        tests = JointTests(self._inference.law, [model.hypothesis(matrix, values)])
        check_width(self._inference, tests, ["this hypothesis"])
        naive = self._naive_fit.wald_test(*arguments)
        with reporting(self._progress):
            pvalue = naive.pvalue if self._inference.is_naive else tests.pvalues[0]
        warn_of_ties(tests, ["this hypothesis"])
        return SelectiveContrast(naive, pvalue)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Selective joint tests of each term's columns. The arguments are statsmodels'.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        inference = self._inference
        columns = inference.terms
        groups = [(k, v) for k, v in columns.items() if not (skip_single and len(v) == 1)]
        for part in combine_terms or ():
            groups.append((part, [i for k, v in columns.items() if part in k for i in v]))
            if not groups[-1][1]:
                hint = suggestion(part, columns)
                raise ValueError(
                    f"combine_terms names {part!r}, which no selected term has. {hint}"
                )
        tests, names = inference.spans([group for _, group in groups]), [k for k, _ in groups]
        check_width(inference, tests, names)
        squares, _, tail_df = self._analysis.naive_tests([group for _, group in groups])
        statistics = squares / np.maximum(tests.df, 1)
        with reporting(self._progress):
            rows = list(zip(statistics, tests.pvalues, tests.df, tail_df, strict=True))
        warn_of_ties(tests, names)
        warn_not_estimable("terms", int((tests.df == 0).sum()))
        for name, restrictions in extra_constraints or ():
            extra = self.f_test(restrictions)
            rows.append(
                (float(extra.fvalue), float(extra.pvalue), int(extra.df_num), extra.df_denom)
            )
            names.append(name)
        table = pd.DataFrame(rows, names, ["statistic", "pvalue", "df_constraint", "df_denom"])
        if not self.use_t:
            del table["df_denom"]
            table["statistic"] *= table["df_constraint"]
        return contrast.WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Selective tests of all pairs of a factor's levels. The arguments are statsmodels'.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
        """
        factors = self._analysis.naive.factors
        if term_name not in factors:
            hint = suggestion(term_name, factors)
            raise ValueError(f"{term_name!r} is not a factor of the selected model. {hint}")
        with patsy_engine():
            return contrast.t_test_pairwise(self, term_name, method, alpha, factor_labels)
