"""statsmodels' objects for tests and predictions, holding selective values."""

from typing import Any

import numpy as np
from statsmodels.base.model import Results
from statsmodels.regression.linear_model import PredictionResults
from statsmodels.stats.contrast import ContrastResults

from ..aliases import Floats, State
from ..inference.hypotheses import EstimateTests
from ..storage.design_state import dump_attributes, load_attributes
from ..storage.engine_state import dump_estimates, load_estimates
from ..storage.versions import upgraded_object, versioned
from ..warning_filters import keeps_filters
from .caveats import intervals, warn_not_estimable
from .display.markup import EscapedTable, Summary
from .forwarding import warn_naive


@keeps_filters
class SelectiveContrast(ContrastResults):
    """A t, F or Wald test. The statistic is the naive fit's; p-value and interval are selective.

    It copies `naive`, statsmodels' result of the same test, and puts in the selective `pvalue`.
    `tests` gives a t test's intervals, and is None for a joint test. `progress` allows reports on
    long work.
    """

    def __init__(
        self, naive: Results, pvalue: Any, tests: EstimateTests | None = None, progress: bool = True
    ) -> None:
        self.__dict__.update(vars(naive))
        self.pvalue = np.reshape(pvalue, np.shape(naive.pvalue))
        self._tests, self._progress = tests, progress

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """The selective intervals of the contrasts of a t test."""
        if self._tests is None:
            raise NotImplementedError("A joint test has no interval. Use t_test.")
        return intervals(self._tests, alpha, self._progress)

    def summary(self, xname: Any = None, alpha: float = 0.05, title: str | None = None) -> Summary:
        """The test as statsmodels prints it, marked as selective."""
        if self._tests is None:
            return "<Selective " + super().summary().removeprefix("<")
        title = "Selective Test for Constraints" if title is None else title
        return EscapedTable.adopt(super().summary(xname, alpha, title))

    def __getstate__(self) -> State:
        tests = None if self._tests is None else dump_estimates(self._tests)
        return versioned(attributes=dump_attributes(self), tests=tests, progress=self._progress)

    def __setstate__(self, state: State) -> None:
        state = upgraded_object("contrast", state)
        self.__dict__.update(load_attributes(state["attributes"]))
        self._tests = None if state["tests"] is None else load_estimates(state["tests"])
        self._progress = state["progress"]


@keeps_filters
class SelectivePrediction(PredictionResults):
    """Predictions whose intervals for the mean are selective.

    It copies `naive`, statsmodels' predictions, and `tests` has a selective test of each row's
    mean. `progress` allows reports on long work. With `as_naive`, the search compared nothing, and
    the intervals are statsmodels' own.
    """

    def __init__(
        self, naive: Results, tests: EstimateTests, progress: bool, as_naive: bool
    ) -> None:
        self.__dict__.update(vars(naive))
        self._tests, self._progress, self._as_naive = tests, progress, as_naive

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Floats:
        """Return the selective 1 − `alpha` intervals for the mean, (rows, 2).

        With `obs`, return naive intervals for new observations instead, with a warning.
        """
        if obs:
            warn_naive("An interval for a new observation (obs_ci)", "res.naive.get_prediction")
            return super().conf_int(obs=True, alpha=alpha)
        ends = intervals(self._tests, alpha, self._progress)
        if self._as_naive:  # With clusters, statsmodels has other df here than in its tests.
            ends = np.where(np.isnan(ends), np.nan, super().conf_int(alpha=alpha))
        # A row of zeros predicts exactly 0.
        certain = np.asarray(self.var_pred_mean) == 0
        ends[certain] = 0
        warn_not_estimable("predictions", int((~self._tests.usable & ~certain).sum()))
        return ends

    def __getstate__(self) -> State:
        return versioned(
            attributes=dump_attributes(self),
            tests=dump_estimates(self._tests),
            progress=self._progress,
            as_plain=self._as_naive,
        )

    def __setstate__(self, state: State) -> None:
        state = upgraded_object("prediction", state)
        self.__dict__.update(load_attributes(state["attributes"]))
        self._tests = load_estimates(state["tests"])
        self._progress, self._as_naive = state["progress"], state["as_plain"]
