"""The warnings and errors that come with a test: for ties, too many restrictions, and NaN."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..aliases import Floats
from ..inference.hypotheses import EstimateTests, JointTests
from ..messages import check_number, listing, warn
from ..progress import reporting
from ..reduced_problem.selective_tests import SelectiveTests

NO_NAIVE_FULL_MODEL = (
    "The full model's naive fit cannot be made, as when an earlier release saved this result "
    "without its rows. The standard errors and the naive values are stand-ins, and can differ from "
    "that fit's. The selective values are not affected. Fit again to get the others."
)


def tie_note(names: Iterable[str], could_randomize: bool = False) -> str:
    """Return the note on tests that an exact tie in the search leaves without information.

    `names` says what was tested. With `could_randomize`, the note suggests a randomised search.
    """
    return (
        f"A comparison of the search was an exact tie, which leaves no information on "
        f"{listing(names, 6)}: the p-value is 1 and the interval is the whole line."
        + (" A search with randomize= avoids ties." if could_randomize else "")
    )


def at_zero_note(names: Iterable[str]) -> str:
    """Return the note on terms whose full-model coefficients depend on unselected interactions."""
    return (
        f"The full model has interactions or powers of {listing(names, 6)} that were not "
        "selected, and are not shown. Such a term's coefficient is its effect where the other "
        "variable is 0 or at its reference level; beside a square, where its own is 0. Centre that "
        "variable, or take those terms out of the formula."
    )


def too_wide_note(inference: SelectiveTests, names: Iterable[str]) -> str:
    """Return the note on joint tests with more restrictions than a robust covariance allows."""
    covariance = inference.options.covariance
    if covariance is None or covariance.clusters is None:
        cause = "the robust covariance of its estimates is singular"
    else:
        cause = (
            f"{covariance.clusters} clusters allow at most {covariance.clusters - 1} "
            "restrictions, and fewer if the term varies in few of them"
        )
    return (
        f"There is no joint test of {listing(names, 6)}: {cause}. Test fewer restrictions at a "
        "time with t_test() or f_test(), or merge levels. summary() shows the other terms' tests."
    )


def warn_of_ties(tests: EstimateTests | JointTests, names: Sequence[str] | None = None) -> None:
    """Warn of any `tests` that an exact tie in the search leaves with a p-value of 1.

    `names` has a name for each test. Without it they are called "row 0", "row 1" and so on.
    """
    rows = np.flatnonzero(tests.tied).tolist()
    if len(rows):
        warn(tie_note([f"row {i}" if names is None else names[i] for i in rows]))


def check_width(
    inference: SelectiveTests, tests: JointTests, names: Sequence[str], only: int | None = None
) -> None:
    """Raise ValueError if a joint test has more restrictions than a robust covariance allows.

    `names` has a name for each of the `tests`. With `only`, just the test at that position counts.
    """
    rows = [row for row in np.flatnonzero(tests.too_wide).tolist() if only in (None, row)]
    if rows:
        raise ValueError(too_wide_note(inference, [f"{names[i]} ({tests.df[i]} df)" for i in rows]))


def warn_not_estimable(what: str, count: int) -> None:
    """Warn that `count` of `what`, a plural such as "contrasts", give NaN; unless `count` is 0."""
    if count:
        warn(
            f"{count:,} of the {what} cannot be estimated (aliased columns, separation, missing "
            "values or all zeros), and give NaN. Use estimable ones, or term_tests()."
        )


def intervals(
    tests: EstimateTests, alpha: float, progress: bool, names: Sequence[str] | None = None
) -> Floats:
    """Return the selective 1 − `alpha` intervals of `tests`, (tests, 2), and warn of exact ties.

    `progress` allows reports on long work. `names` has a name for each test, for the warning.
    """
    with reporting(progress):
        ends = tests.intervals(check_number("alpha", alpha, 0, 1))
    warn_of_ties(tests, names)
    return ends
