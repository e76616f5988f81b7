"""Two public data sets, for examples."""

from pathlib import Path

import pandas as pd

__all__ = ["load_cpus", "load_prostate"]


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
