"""Calibration curves: the mean outcome as a smooth function of the predicted mean.

The smoother is a local line with Gaussian weights. Each point's width follows the density of the
selected model's predictions, as in lowess, and is the same for all resamples, so that their curves
can be averaged. Rows are first pooled in narrow bins, which makes the cost linear in the rows.
"""

from dataclasses import dataclass

import numpy as np

from ..aliases import Floats

_QUANTILES = np.linspace(0.02, 0.98, 49)
_BINS = 200
_SPAN = 2 / 3
"""The part of the predictions that lie within `_REACH` widths of a point."""
_REACH = 2.5
_FLAT = 1e-6


@dataclass(frozen=True)
class Smoother:
    """A local linear smoother of the outcome on the predicted mean, for calibration curves.

    A curve is read at the `points`, each with a Gaussian kernel whose sd is in `widths`. Rows are
    first pooled in bins between the `edges`. All three are on the scale of the predicted mean.
    """

    points: Floats
    widths: Floats
    edges: Floats

    @classmethod
    def over(cls, predicted: Floats) -> "Smoother | None":
        """Return a smoother whose points run from the 2% to the 98% quantile of `predicted`.

        `predicted` has each row's predicted mean. The result is None if these hardly vary.
        """
        points = np.unique(np.quantile(predicted, _QUANTILES))
        if np.ptp(points) <= 1e-9 * np.abs(points).max():
            return None
        edges = np.quantile(predicted, np.linspace(0, 1, _BINS))
        distances = np.quantile(np.abs(edges - points[:, None]), _SPAN, axis=1)
        return cls(points, np.maximum(distances, np.ptp(points) / 10) / _REACH, edges)

    def curve(self, predicted: Floats, y: Floats, weights: Floats) -> Floats:
        """Return the smoothed outcome at each of the `points`; NaN where no row is near.

        The arguments hold each row's predicted mean, its observed outcome and its weight.
        """
        bins = np.searchsorted(self.edges, predicted)
        sums = np.array([np.bincount(bins, weights * values) for values in (1, predicted, y)])
        sums = sums[:, sums[0] > 0]
        x, means = sums[1:] / sums[0]
        distances = (x - self.points[:, None]) / self.widths[:, None]
        kernel = sums[0] * np.exp(-(distances**2) / 2)
        kernel /= kernel.sum(axis=1, keepdims=True)
        centres = (kernel * distances).sum(axis=1)
        distances -= centres[:, None]
        slopes = (kernel * distances) @ means / ((kernel * distances**2).sum(axis=1) + _FLAT)
        return kernel @ means - slopes * centres
