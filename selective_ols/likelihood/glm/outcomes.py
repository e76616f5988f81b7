"""The outcomes that a generalised linear model can have, and what each refuses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod import families

from ...aliases import Bools, Floats
from ...design.data.imported import exact
from ...design.design import Design
from ...design.variables.checks import check_not_labelled, numeric_response, recoding_advice
from ...design.variables.variable import Variable
from ...messages import DataWarning, listing, warn
from ..formula import CORRECT_OR_DROP

Refuse = Callable[[Bools, str, Floats, str], None]
"""Raises if any row is bad. It takes these rows, what must hold, their values and the remedy."""

SAMPLING_WEIGHTS = (
    "For sampling or survey weights in a column w, give glm data.assign(w=data.w / data.w.mean()) "
    "and var_weights='w', and use fit(cov_type='HC3'), or 'cluster' for sampled clusters"
)


def is_whole(values: Any) -> Bools:
    return np.abs(values - np.round(values)) <= 1e-8 * np.maximum(np.abs(values), 1)


class Outcome:
    """The values that a family's response can take: any number, unless a subclass narrows that.

    Attributes
    ----------
    lowest, highest
        The limits of the mean.
    is_separable
        Whether the outcome can take these limits, so that a fit can run off towards them.
    ratio
        What the exponential of a coefficient is called under a log link.
    """

    columns = 1
    lowest, highest = -np.inf, np.inf
    is_discrete = False
    is_separable = False
    ratio = "mean ratio"
    other_model = ""

    def __init__(self, family_name: str) -> None:
        self.family_name = family_name

    def read(self, response: Variable) -> Variable:
        """Return `response`, or raise ValueError if its type or width does not suit the family."""
        return numeric_response(response)

    def check(self, name: str, endog: Floats, refuse: Refuse) -> None:
        """Refuse values that the family cannot take. The default accepts all.

        `endog` is the response and `name` its name. A subclass calls ``refuse(bad, requirement,
        values, remedy)``, which raises ValueError if any row is bad.
        """

    def check_whole(self, name: str, endog: Floats, refuse: Refuse) -> None:
        """Refuse fractions, for which the family's own variance has no meaning.

        The default accepts all; counts and binomial outcomes do not. The arguments are as in
        `check`.
        """

    def events(self, y: Floats, weights: Floats) -> float | None:
        """Return the number of events; by default None, for a continuous response.

        For counts it is ``y @ weights``. For a binomial proportion `y`, whose `weights` are the
        trials, it is the successes or the failures, whichever are fewer.
        """
        return None

    def bend(self, family: families.Family) -> float | None:
        """Return the b of the family's variance μ + bμ²; by default None, as nothing is counted.

        It is 0 for a Poisson family, α for a negative binomial, and −1 for a binomial.
        """
        return None

    def constant_of_counts(self, y: Floats, trials: Floats, scale: float) -> Floats:
        """Return what turns each row's log-likelihood of a rate or share into that of its count.

        statsmodels takes the rate or share `y` for one count with the weight `trials`, whereas the
        count is y·trials. `scale` is the fit's dispersion. The default is 0; Poisson and binomial
        outcomes give the difference in their constants.
        """
        return np.zeros(len(y))

    def overdispersion_note(self, design: Design, dispersion: float) -> str:
        """Return the text of the warning that Pearson's `dispersion` is too far above 1."""
        return (
            f"{design.response.name} is overdispersed: its variance is {dispersion:.3g} times "
            f"what the {self.family_name} family allows (Pearson's dispersion), so p-values are "
            f"too small and intervals too short. Use fit(cov_type='HC3'){self.other_model}. A "
            "quasi-likelihood, glm with fit(scale='X2'), corrects less reliably."
        )


class NotNegative(Outcome):
    lowest = 0.0
    is_separable = True

    def check(self, name: str, endog: Floats, refuse: Refuse) -> None:
        what = f"The response {name} must be at least 0 for the {self.family_name} family"
        refuse(endog < 0, what, endog, f"Use another family. Or: {CORRECT_OR_DROP}")


class Positive(NotNegative):
    is_separable = False

    def check(self, name: str, endog: Floats, refuse: Refuse) -> None:
        what = f"The response {name} must be positive for the {self.family_name} family"
        refuse(endog <= 0, what, endog, f"Use another family. Or: {CORRECT_OR_DROP}")


class Count(NotNegative):
    is_discrete = True
    ratio = "rate ratio"
    other_model = ", with this model or with negativebinomial"

    def read(self, response: Variable) -> Variable:
        # Counts that are all 0 get the message on events.
        all_zero = response.levels is None and not response.values.any()
        return response if all_zero else numeric_response(response)

    def check_whole(self, name: str, endog: Floats, refuse: Refuse) -> None:
        remedy = (
            "For rates, give glm their denominators as var_weights. For other values, use "
            "fit(cov_type='HC3')."
        )
        refuse(~is_whole(endog), f"The response {name} must be a whole count", endog, remedy)

    def events(self, y: Floats, weights: Floats) -> float | None:
        return float(y @ weights)

    def bend(self, family: families.Family) -> float | None:
        return getattr(family, "alpha", 0.0)


class PoissonCount(Count):
    def constant_of_counts(self, y: Floats, trials: Floats, scale: float) -> Floats:
        of_counts = y * trials * np.log(trials) - special.gammaln(y * trials + 1)
        return (of_counts + trials * special.gammaln(y + 1)) / scale


class Binomial(Outcome):
    """A yes/no outcome, a proportion of trials, or successes and failures."""

    columns = 2
    lowest, highest = 0.0, 1.0
    is_discrete = True
    is_separable = True
    ratio = "risk ratio"

    def read(self, response: Variable) -> Variable:
        name, levels = response.name, response.levels
        if response.width > 2:
            check_not_labelled(response)
        if levels is None and response.width > 2:
            raise ValueError(
                f"The response {name} has {response.width} columns. Give one, or two as in "
                "'successes + failures'."
            )
        if levels is not None:
            self._check_levels(name, levels, len(levels) == 2)
            warn(
                f"As in statsmodels, glm takes the first level of {name} as the event: it models "
                f"the chance of {levels[0]!r}. For the other level, write "
                f"{recoding_advice(name, levels[1])}.",
                DataWarning,
            )
        return response

    def _check_levels(self, name: str, levels: tuple[Any, ...], allowed: bool) -> None:
        """Raise ValueError if the response `name` has one level, or if `allowed` is False."""
        if len(levels) == 1:
            raise ValueError(
                f"The response {name} is {levels[0]!r} in every row, so there are no events of "
                "the other kind. Use rows with both outcomes."
            )
        if not allowed:
            raise ValueError(
                f"The response {name} has the levels {listing(map(repr, levels), 4)}, but must be "
                "0 or 1. Drop any rows whose level stands for no answer. Say which is the event, "
                f"as in {recoding_advice(name, levels[-1])}."
            )

    def check(self, name: str, endog: Floats, refuse: Refuse) -> None:
        if endog.ndim == 2:
            least, trials = endog.min(axis=1), endog.sum(axis=1)
            refuse(least < 0, f"The counts in {name} cannot be negative", least, CORRECT_OR_DROP)
            refuse(trials == 0, f"{name} needs at least one trial", trials, "Use subset=.")
            return
        remedy = (
            "For successes out of some trials, give glm 'successes + failures'; for a percentage, "
            "the share."
        )
        if len(codes := np.unique(endog)) == 2:
            remedy = f"Say which is the event, as in {recoding_advice(name, exact(codes[1]))}."
        refuse((endog < 0) | (endog > 1), f"The response {name} must be from 0 to 1", endog, remedy)

    def check_whole(self, name: str, endog: Floats, refuse: Refuse) -> None:
        remedy = (
            "For shares, give glm the share as the response and its trials as var_weights. If "
            "there are no trials, use fit(cov_type='HC3')."
        )
        what = "0 or 1" if endog.ndim == 1 else "whole numbers of successes and failures"
        for column in endog.reshape(len(endog), -1).T:
            refuse(~is_whole(column), f"The response {name} must be {what}", column, remedy)

    def events(self, y: Floats, weights: Floats) -> float | None:
        return float(min(y @ weights, (1 - y) @ weights))

    def bend(self, family: families.Family) -> float | None:
        return -1.0

    def constant_of_counts(self, y: Floats, trials: Floats, scale: float) -> Floats:
        return _log_choose(trials, y * trials) - trials * _log_choose(1, y)


def _log_choose(trials: Any, successes: Floats) -> Floats:
    return -np.log1p(trials) - special.betaln(successes + 1, trials - successes + 1)


class YesNo(Binomial):
    """A binomial outcome in one column, as ``logit`` and ``probit`` take it."""

    def read(self, response: Variable) -> Variable:
        name, levels = response.name, response.levels
        if response.width > 2:
            check_not_labelled(response)
        if levels is not None:
            self._check_levels(name, levels, levels == (False, True))
        elif response.width > 1:
            raise ValueError(
                f"The response {name} has {response.width} columns. For successes and failures "
                "use glm with family=sm.families.Binomial()."
            )
        return response


def outcome_of(family: families.Family) -> Outcome:
    kinds = (
        (families.Binomial, Binomial),
        (families.Poisson, PoissonCount),
        (families.NegativeBinomial, Count),
        (families.Gamma | families.InverseGaussian, Positive),
        (families.Gaussian, Outcome),
    )
    kind = next((kind for members, kind in kinds if isinstance(family, members)), NotNegative)
    return kind(type(family).__name__)
