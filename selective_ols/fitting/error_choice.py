"""Choose the model of the errors that the options ask for and the data allow."""

import numpy as np

from ..inference.errors import ErrorModel, KnownSigma, PlugIn
from .options import FitOptions
from .selected import ReducedData, SelectedModel

FEWEST_DF_FOR_SIGMA = 3


def full_model_sigma(data: ReducedData) -> PlugIn:
    return PlugIn(np.sqrt(data.full_rss / data.full_df), data.full_df, "full")


def before_search(data: ReducedData, options: FitOptions) -> ErrorModel:
    """The errors for a randomised search, whose noise they scale."""
    given, scale = options.sigma, data.spec.scale
    if scale is not None:
        if not isinstance(given, str) and not np.isclose(given**2, scale, atol=0):
            raise ValueError(
                f"With randomize, sigma is fixed before the search, and scale={scale:g} "
                f"disagrees with sigma={given:g}. Give just one of them."
            )
        return KnownSigma(np.sqrt(scale))
    if not isinstance(given, str):
        return KnownSigma(given)
    if data.full_df < FEWEST_DF_FOR_SIGMA:
        raise ValueError(
            f"randomize needs sigma before the search, but the full model leaves only "
            f"{data.full_df} residual degrees of freedom. Give the variance as scale=."
        )
    return full_model_sigma(data)


def after_search(selected: SelectedModel, options: FitOptions) -> tuple[ErrorModel, list[str]]:
    """The errors for any other search, and cautions on them."""
    given, data, cautions = options.sigma, selected.data, []
    if not isinstance(given, str):
        return KnownSigma(given), []
    if selected.compared and given != "selected":
        if given == "exact" or data.full_df >= FEWEST_DF_FOR_SIGMA:
            return full_model_sigma(data), []
        cautions.append(
            f"The full model leaves {data.full_df} residual degrees of freedom, too few to "
            "estimate sigma, so sigma='selected' is used. The search has shrunk that "
            "estimate, so p-values can be far too small and intervals far too short. "
            "Give sigma= if it is known."
        )
    sigma = np.sqrt(selected.rss / selected.df_resid)
    return PlugIn(sigma, selected.df_resid, "selected"), cautions
