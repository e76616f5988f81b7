"""statsmodels' Cox model, with the risk sets, baseline hazard and residuals of R's survival.

statsmodels has a row at risk at its own entry time, lets the cumulative hazard rise only
after an event time, and ignores entry times and Efron's rule in its residuals.
"""

from functools import partial
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel, Results
from statsmodels.duration import hazard_regression

from ..aliases import Floats, State
from ..compat import drop_with_rows
from ..design.coding import Coding
from ..design.data.per_row import read_labels
from ..design.new_rows import NewRows, holds_table
from ..likelihood.cox.cox import Cox
from ..likelihood.cox.risk_sets import SAME_TIME, Hazards, RiskSets
from ..messages import check_choice, listing
from .model import NaiveModel

_Values: TypeAlias = Floats | pd.Series | pd.DataFrame
_BY_ROW = ("status", "entry", "strata", "offset")


class PHReg(hazard_regression.PHReg):
    """A Cox model in which a row is at risk on (entry, time]. It takes no missing values."""

    groups: Any
    _surv: Any = None

    def __init__(
        self,
        endog: _Values,
        exog: _Values,
        status: _Values | None = None,
        entry: _Values | None = None,
        strata: _Values | None = None,
        offset: _Values | None = None,
        ties: str = "breslow",
        missing: str = "none",
        risk_sets: RiskSets | None = None,
        **kwargs: Any,
    ) -> None:
        status = np.ones(len(endog)) if status is None else status
        by_row = dict(zip(_BY_ROW, (status, entry, strata, offset), strict=True))
        # The parent would list the risk sets in Python loops, which takes longer than our fit.
        LikelihoodModel.__init__(self, endog, exog, missing=missing, **by_row, **kwargs)
        self.ties, self.missing, self.groups, self.nobs = ties, missing, None, len(self.endog)
        self.df_model = float(self.exog.shape[1])
        self.df_resid = self.nobs - self.df_model
        self._risk_sets = risk_sets
        drop_with_rows(self, [*_BY_ROW, "groups", "_risk_sets", "_surv"])

    def __getstate__(self) -> State:
        return {**vars(self), "_risk_sets": None, "_surv": None}

    @property
    def risk_sets(self) -> RiskSets:
        if self._risk_sets is None:
            self._risk_sets = RiskSets(self.endog, self.status, self.entry, self.strata, self.ties)
        return self._risk_sets

    @property
    def surv(self) -> Any:
        """statsmodels' lists of the risk sets, for the methods that this class inherits."""
        if self._surv is None:
            self._surv = self._list_risk_sets()
        return self._surv

    def _list_risk_sets(self) -> Any:
        entry = None
        if self.entry is not None:
            entry = np.minimum(np.nextafter(self.entry * (1 + SAME_TIME), np.inf), self.endog)
        lists = hazard_regression.PHSurvivalTime(
            self.endog, self.status, self.exog, self.risk_sets.stratum, entry, self.offset
        )
        lists.stratum_names = [self.risk_sets.labels[code] for code in lists.stratum_names]
        return lists

    def hazards(self, params: Floats) -> Hazards:
        """Return the partial likelihood at `params`, with its information and residuals."""
        predictor = self.exog @ params + (0 if self.offset is None else self.offset)
        return Hazards.at(self.risk_sets, predictor[:, None])[0]

    def fit(self, groups: _Values | None = None, **args: Any) -> "PHRegResults":
        """Fit as statsmodels does, and keep its record of convergence."""
        self.groups = None if groups is None else np.asarray(groups)
        found = LikelihoodModel.fit(self, **{"disp": False, **args})
        covariance = found.cov_params() if groups is None else self.robust_covariance(found.params)
        results = PHRegResults(self, found.params, covariance)
        results.mle_retvals = found.mle_retvals
        return results

    def loglike(self, params: Floats) -> float:
        return float(self.hazards(params).log_likelihood[0])

    def score(self, params: Floats) -> Floats:
        residuals = self.hazards(params).martingale_residuals[:, 0]
        return residuals @ self.risk_sets.centred(self.exog)

    def hessian(self, params: Floats) -> Floats:
        return -self.hazards(params).information(self.exog)

    def score_residuals(self, params: Floats) -> Floats:
        return self.hazards(params).score_residuals(self.exog)

    def _by_stratum(self, values: Floats) -> dict[int, Floats]:
        """Split `values`, one for each event time, into a dict by the code of their stratum."""
        codes, starts = np.unique(self.risk_sets.stratum_of_time, return_index=True)
        return dict(zip(codes.tolist(), np.split(values, starts[1:]), strict=True))

    def weighted_covariate_averages(self, params: Floats) -> list[Floats]:
        return list(self._by_stratum(self.hazards(params).means_by_time(self.exog)).values())

    def _log_baselines(self, params: Floats) -> dict[int, tuple[Floats, Floats]]:
        """By stratum: the event times, and the log cumulative hazard at a predictor of 0."""
        hazards, times = self.hazards(params), self._by_stratum(self.risk_sets.times)
        return {
            code: (times[code], np.logaddexp.accumulate(increments))
            for code, increments in self._by_stratum(hazards.log_increments).items()
        }

    def baseline_cumulative_hazard(self, params: Floats) -> list[list[Floats]]:
        """For each stratum with events: the event times, the cumulative hazard and the survival.

        These are at a linear predictor of 0, and include the jump at each time, as in R.
        """
        baselines = self._log_baselines(params).values()
        return [[times, np.exp(logs), np.exp(-np.exp(logs))] for times, logs in baselines]

    def baseline_cumulative_hazard_function(self, params: Floats) -> dict[Any, Any]:
        """For each stratum with events, the cumulative hazard as a step function of time."""
        return {
            self.risk_sets.labels[code]: partial(_step, times, np.exp(np.append(-np.inf, logs)))
            for code, (times, logs) in self._log_baselines(params).items()
        }

    def get_distribution(
        self, params: Floats, scale: float = 1.0, exog: _Values | None = None
    ) -> Any:
        # The parent needs the cumulative hazard just before each event time.
        before = [
            [times, np.append(0, hazard[:-1])]
            for times, hazard, _ in self.baseline_cumulative_hazard(params)
        ]
        view = SimpleNamespace(
            surv=self.surv, endog=self.endog, baseline_cumulative_hazard=lambda _: before
        )
        return hazard_regression.PHReg.get_distribution(view, params, scale, exog)

    def predict(
        self,
        params: Floats,
        exog: _Values | None = None,
        cov_params: _Values | None = None,
        endog: _Values | None = None,
        strata: _Values | None = None,
        offset: _Values | None = None,
        pred_type: str = "lhr",
        pred_only: bool = False,
    ) -> Any:
        """Predict the log hazard ratio, hazard ratio, survival or cumulative hazard of each row.

        `pred_type` is "lhr", "hr", "surv" or "cumhaz", and the last two are at the times `endog`.
        As in statsmodels, the result has ``predicted_values`` and ``standard_errors``, or is just
        the values with `pred_only`. The errors are None except for "lhr" with `cov_params`.
        """
        pred_type = check_choice("pred_type", pred_type, ("lhr", "hr", "surv", "cumhaz"))
        if exog is None:
            exog = self.exog
            endog = self.endog if endog is None else endog
            strata = self.strata if strata is None else strata
            offset = self.offset if offset is None else offset
        values, errors = exog @ params + (0 if offset is None else np.asarray(offset)), None
        if pred_type in ("surv", "cumhaz"):
            values = values + self._log_baseline_at(params, endog, strata, len(exog))
        if pred_type != "lhr":
            values = np.exp(values)
        elif cov_params is not None:
            errors = np.sqrt(np.sum(exog @ np.asarray(cov_params) * exog, axis=1))
        if pred_type == "surv":
            values = np.exp(-values)
        if pred_only:
            return values
        return SimpleNamespace(predicted_values=values, standard_errors=errors)

    def _log_baseline_at(
        self, params: Floats, times: _Values | None, strata: _Values | None, count: int
    ) -> Floats:
        """Return the log baseline cumulative hazard at each row's time and stratum, (count,)."""
        if times is None:
            raise ValueError("Survival and cumulative hazard need a time for each row: endog=.")
        times = np.broadcast_to(np.asarray(times, dtype=float), count)
        codes = self._stratum_codes(strata, count)
        logs = np.where(np.isnan(times) | (codes < 0), np.nan, -np.inf)
        for code, (steps, baseline) in self._log_baselines(params).items():
            rows = codes == code
            logs[rows] = _step(steps, np.append(-np.inf, baseline), times[rows])
        return logs

    def _stratum_codes(self, strata: _Values | None, count: int) -> Any:
        """Return the position of each of `count` rows' strata among the fit's; -1 if missing.

        A single label serves for all the rows. An unknown label raises a ValueError.
        """
        labels = self.risk_sets.labels
        if strata is None:
            if len(labels) > 1:
                raise ValueError("The model has strata, so give each new row's with strata=.")
            return np.zeros(count, dtype=int)
        if np.ndim(strata) == 2:
            strata = list(pd.DataFrame(strata).itertuples(index=False, name=None))
            strata = [row[0] if len(row) == 1 else row for row in strata]
        given = pd.Series(list(strata) if np.iterable(strata) else [strata] * count, dtype=object)
        codes = pd.Index(labels, dtype=object, tupleize_cols=False).get_indexer(given)
        unknown = given[(codes < 0) & given.notna()].unique()
        if len(unknown):
            raise ValueError(
                f"strata has labels that the fit does not know: {listing(unknown, 4)}. "
                f"Use those of the fit: {listing(labels)}."
            )
        return codes


def _step(steps: Floats, values: Floats, times: ArrayLike) -> Floats:
    """Evaluate a right-continuous step function at `times`.

    It starts at ``values[0]``, and takes its next value at each of the `steps`.
    """
    times = np.asarray(times, dtype=float)
    passed = np.searchsorted(steps, times * (1 + SAME_TIME), side="right")
    return np.where(np.isnan(times), np.nan, values[passed])


class PHRegResults(hazard_regression.PHRegResults):
    """statsmodels' results of a Cox model, with the residuals of R's survival."""

    @property
    def martingale_residuals(self) -> Floats:
        """Each row's events less those expected while it was at risk."""
        return self.model.hazards(self.params).martingale_residuals[:, 0]

    @property
    def schoenfeld_residuals(self) -> Floats:
        """Each event's covariates less their hazard-weighted mean over its risk set.

        The shape is (rows, coefficients), with NaN for a censored row.
        """
        residuals = self.model.hazards(self.params).schoenfeld_residuals(self.model.exog)
        return np.where(self.model.status[:, None] == 1, residuals, np.nan)

    def predict(
        self,
        endog: _Values | None = None,
        exog: _Values | None = None,
        strata: _Values | None = None,
        offset: _Values | None = None,
        transform: bool = True,
        pred_type: str = "lhr",
    ) -> Any:
        """Predict as statsmodels does: `endog` holds times, and `exog` the new rows."""
        if holds_table(endog) or exog is None and not self._are_times(endog, pred_type):
            raise ValueError(
                "The first argument of a Cox model's predict is endog, the times. To predict "
                "for new rows, write exog=."
            )
        return super().predict(endog, exog, strata, offset, transform, pred_type)

    def _are_times(self, endog: _Values | None, pred_type: str) -> bool:
        """Whether `endog` can be meant as times for the rows of the fit."""
        if str(pred_type).lower() in ("surv", "cumhaz"):
            return np.asarray(endog).shape in ((), (self.model.nobs,))
        times = np.asarray(endog)
        return times.ndim == 0 or np.array_equal(times, self.model.endog)


class CoxModel(NaiveModel[Cox]):
    """Makes statsmodels' Cox model and results, with R's risk sets, and predicts from them."""

    def model(self, endog: ArrayLike, exog: Floats | pd.DataFrame) -> LikelihoodModel:
        known = self.likelihood.risk_sets if self.likelihood.design.has_rows else None
        by_row = self.likelihood.design.extras
        return PHReg(
            endog, exog, ties=self.likelihood.ties, risk_sets=known, hasconst=False, **by_row
        )

    def results(
        self, model: LikelihoodModel, params: Floats, unscaled: Floats, scale: float
    ) -> Results:
        return PHRegResults(model, params, unscaled)

    def degrees_of_freedom(self, rank: int) -> dict[str, float]:
        return {"df_model": float(rank), "df_resid": float(self.likelihood.design.nobs - rank)}

    def predict(self, fit: Results, coding: Coding, *args: Any, **kwargs: Any) -> Any:
        """Predict as statsmodels does, but read a lone argument that holds new data as `exog`.

        In statsmodels the first argument is the times. `coding` builds the design matrix of the new
        data, and the other arguments are those of `PHRegResults.predict`.
        """
        if len(args) == 1 and "exog" not in kwargs and self._is_new_data(args[0]):
            return self._predict(fit, coding, exog=args[0], **kwargs)
        return self._predict(fit, coding, *args, **kwargs)

    def _is_new_data(self, value: Any) -> bool:
        """Return whether `value` is a table, or a column or row of the data, rather than times."""
        if not isinstance(value, pd.Series):
            return holds_table(value)
        expressions = [
            variable.expression for variable in self.likelihood.design.variables.values()
        ]
        labels = [label for expression in expressions for label in expression.columns.values()]
        is_one_row = value.index.dtype.kind == "O" and value.index.isin(labels).any()
        return value.name in labels or is_one_row

    def _predict(
        self,
        fit: Results,
        coding: Coding,
        endog: _Values | None = None,
        exog: _Values | None = None,
        strata: _Values | None = None,
        offset: _Values | None = None,
        transform: bool = True,
        pred_type: str = "lhr",
    ) -> Any:
        if (
            holds_table(endog)
            or exog is None
            and np.asarray(endog).shape not in ((), (self.likelihood.design.nobs,))
        ):
            return fit.predict(endog)  # It says to write exog=.
        rows = NewRows(coding, exog, transform)
        if str(pred_type).lower() in ("surv", "cumhaz"):
            self.likelihood.design.require_rows()
            if strata is None and exog is not None and rows.has_columns_of("strata"):
                strata = [str(label) for label in self.likelihood.design.arguments["strata"]]
        return fit.predict(
            endog=rows.read("endog", endog),
            exog=rows.matrix,
            strata=rows.read("strata", strata, read_labels),
            offset=rows.shift("offset", offset),
            transform=False,
            pred_type=pred_type,
        )

    @property
    def ratio(self) -> str | None:
        return "hazard ratio"

    def heading(self, nobs: float) -> list[tuple[str, str]]:
        return [("Ties:", self.likelihood.ties.capitalize()), ("No. Events:", f"{nobs:.0f}")]
