"""The checked ``cov_type`` and ``cov_kwds`` of a fit."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from statsmodels.stats import sandwich_covariance

from ..aliases import Floats, Ints, Keywords, State
from ..design.design import Design
from ..design.rows_used import read_groups
from ..messages import check_choice, check_count, listing

FEW_CLUSTERS = 20

_CLUSTER_KEYWORDS = ("groups", "use_correction", "df_correction")
_KEYWORDS = {
    **dict.fromkeys(("hc0", "hc1", "hc2", "hc3"), ()),
    **dict.fromkeys(("cluster", "cluster-jk", "cluster-crv3"), _CLUSTER_KEYWORDS),
    "hac": ("maxlags", "kernel", "weights_func", "use_correction"),
}


@dataclass(frozen=True)
class Covariance:
    """The kind of robust covariance that a user has asked for, and its settings.

    Attributes
    ----------
    name, keywords
        The ``cov_type`` and ``cov_kwds`` for statsmodels, without the groups or a kernel function.
    groups : (rows,) or (rows, 2)
        The cluster of each row used, numbered from 0; None without clusters, or once the rows are
        removed.
    clusters
        The number of clusters; with two ways of clustering, the smaller number.
    kernel
        For HAC, the weights of the lags 0, 1, and so on.
    """

    name: str
    keywords: State = field(default_factory=dict)
    groups: Ints | None = None
    clusters: int | None = None
    kernel: Floats | None = None

    @property
    def cov_kwds(self) -> State:
        """The keywords for statsmodels."""
        keywords = dict(self.keywords)
        if self.groups is not None:
            keywords["groups"] = self.groups
        if self.kernel is not None and keywords.get("kernel") == "own":
            keywords["kernel"] = {len(self.kernel) - 1: self.kernel}.get
        return keywords


def is_supported(cov_type: str | None) -> bool:
    return isinstance(cov_type, str) and cov_type.lower() in _KEYWORDS


def read_covariance(
    cov_type: str | None, cov_kwds: Keywords | None, design: Design
) -> Covariance | None:
    """Check a user's `cov_type` and `cov_kwds`, and return their covariance; None if nonrobust."""
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError("cov_kwds must be a dict, such as {'groups': 'firm'}.")
    keywords = {key: value for key, value in (cov_kwds or {}).items() if key != "use_t"}
    if cov_type != "nonrobust" and not is_supported(cov_type):
        raise ValueError(
            f"cov_type={cov_type!r} has no selective version. Use 'HC0' to 'HC3', 'cluster' or "
            "'HAC'; or res.naive.model.fit(cov_type=...) for values that ignore the search."
        )
    cov_type = str(cov_type)
    kind = cov_type.lower()
    if unknown := [key for key in keywords if key not in _KEYWORDS.get(kind, ())]:
        raise ValueError(
            f"cov_type={cov_type!r} does not take {listing(unknown)} in cov_kwds. It takes: "
            f"{listing(_KEYWORDS.get(kind, ())) or 'none'}. Remove it, or change cov_type."
        )
    if kind == "nonrobust":
        return None
    design.require_rows()
    if kind == "hac":
        return _serial(cov_type, keywords, design.nobs)
    return _clustered(cov_type, keywords, design) if "cluster" in kind else Covariance(cov_type)


def _clustered(cov_type: str, keywords: State, design: Design) -> Covariance:
    """Check the `keywords` of a cluster-robust covariance, and return it with its groups.

    The entry "groups" is taken out of `keywords`.
    """
    if keywords.get("groups") is None:
        raise ValueError(
            f"cov_type={cov_type!r} needs groups, as in cov_kwds={{'groups': 'firm'}}: a column's "
            "name, a Series or an array."
        )
    groups = read_groups(keywords.pop("groups"), design)
    has_jackknife = "crv_type" in inspect.signature(sandwich_covariance.cov_cluster).parameters
    if cov_type.lower() != "cluster" and (groups.ndim == 2 or not has_jackknife):
        cause = "is for one way of clustering" if has_jackknife else "needs statsmodels 0.15"
        raise ValueError(
            f"cov_type={cov_type!r} {cause}. Use 'cluster', whose selective values are the same."
        )
    return Covariance(cov_type, keywords, groups, int(groups.max(axis=0).min()) + 1)


def _serial(cov_type: str, keywords: State, nobs: int) -> Covariance:
    """Check the `keywords` of a HAC covariance, and return it with its kernel's weights."""
    if "maxlags" not in keywords:
        raise ValueError(f"cov_type={cov_type!r} needs maxlags, as in cov_kwds={{'maxlags': 4}}.")
    # None asks for the rule of Newey and West, as in statsmodels.
    given = int(4 * (nobs / 100) ** (2 / 9)) if keywords["maxlags"] is None else keywords["maxlags"]
    lags = keywords["maxlags"] = check_count("maxlags", given)
    if lags >= nobs:
        raise ValueError(f"maxlags={lags} reaches past the {nobs:,} rows. Use fewer lags.")
    kernel = keywords.pop("kernel", keywords.pop("weights_func", "bartlett"))
    known = sandwich_covariance.kernel_dict
    keywords["kernel"] = "own" if callable(kernel) else check_choice("kernel", kernel, list(known))
    weights = np.asarray(known.get(keywords["kernel"], kernel)(lags), dtype=float)[: lags + 1]
    if weights.shape != (lags + 1,) or not np.isfinite(weights).all():
        raise ValueError(f"kernel must give a finite weight for each lag from 0 to {lags}.")
    return Covariance(cov_type, keywords, kernel=weights)
