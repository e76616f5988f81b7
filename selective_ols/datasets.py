"""Public data sets, for examples."""

from pathlib import Path

import pandas as pd

from .warning_filters import keeps_filters

__all__ = ["load_birthwt", "load_cpus", "load_prostate", "load_veteran"]


@keeps_filters
def _read(name: str) -> pd.DataFrame:
    package = Path(__file__).parent
    # A wheel carries the files inside the package; a checkout has them beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return pd.read_csv(folder / f"{name}.csv")


def load_prostate() -> pd.DataFrame:
    """Load the prostate cancer data of Stamey et al. (1989).

    Returns
    -------
    DataFrame
        97 rows: the response ``lpsa``, eight predictors, and ``train``, which
        marks the 67 training rows of Hastie, Tibshirani and Friedman. Leave
        ``train`` out of a formula with ``lpsa ~ . - train``.
    """
    return _read("prostate")


def load_cpus() -> pd.DataFrame:
    """Load the computer performance data from R's MASS (Venables and Ripley).

    Returns
    -------
    DataFrame
        209 rows: the response ``perf`` (as log10), the factor ``cach`` and
        six numeric predictors.
    """
    return _read("cpus")


def load_birthwt() -> pd.DataFrame:
    """Load the low birth weight data of Hosmer and Lemeshow (1989), from R's MASS.

    Returns
    -------
    DataFrame
        189 rows: the response ``low`` (1 for under 2.5 kg) and eight risk
        factors. ``race`` holds codes, so write ``C(race)``.
    """
    return _read("birthwt")


def load_veteran() -> pd.DataFrame:
    """Load the Veterans' Administration lung cancer trial (Kalbfleisch and Prentice, 1980).

    Returns
    -------
    DataFrame
        137 rows: ``time`` in days, ``status`` (1 for a death), the treatment
        ``trt``, and five other predictors.
    """
    return _read("veteran")
