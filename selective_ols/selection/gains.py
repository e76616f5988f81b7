"""The drop in RSS from each term that a screening tests, beside the kept terms and its margins.

A `Gain` holds that drop as the function ``|axes' y + origin|²`` of the response y. For least
squares the columns of `axes` are an orthonormal basis of what the term adds, and `origin` is 0.

A likelihood is expanded at the selected model, far from these small ones, so a constant shift would
leave the edges of the region in the wrong places. There the root of the drop is given the value and
the slope of the root of the true likelihood ratio G. A model's deviance has the gradient 2(y − Rβ)
at its own estimate β, so G has the gradient 2δ, where δ is the change in Rβ when the term is added.
The root is nearly linear in y, as a score statistic is. The root of a Wald or score statistic is
taken to be in proportion to that root.

Shapes: `axes` is (coordinates, df), and `origin` is (df,).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..aliases import Bools, Floats
from .linalg import orthonormal, reject
from .lines import Lines
from .space import ModelSpace

_NO_GAIN = 1e-6
"""Below this likelihood ratio, its slope is mostly the error of the two fits."""


@dataclass(frozen=True)
class Gain:
    """The drop in RSS when `term` joins the model `base`, as a function of the response y.

    The drop is ``|axes' y + origin|²``.

    Attributes
    ----------
    basis : (coordinates, rank)
        An orthonormal basis of `base`, without what every model contains.
    axes : (coordinates, df)
        For least squares, an orthonormal basis of what the term adds. `matched` tilts and scales it
        for a likelihood.
    origin : (df,)
        The value of ``axes' y + origin`` at y = 0. It is 0 for least squares.
    """

    term: int
    base: Bools
    basis: Floats
    axes: Floats
    origin: Floats

    @property
    def df(self) -> int:
        return self.axes.shape[1]

    @property
    def centre(self) -> Floats:
        """The shortest response at which the drop in RSS is 0."""
        return -np.linalg.lstsq(self.axes.T, self.origin, rcond=None)[0]

    def along(self, lines: Lines) -> tuple[Floats, Floats]:
        """Return the RSS of the model `base` along `lines`, and its drop when the term joins.

        Each is (3, lines): the coefficients of t², t and 1 at the response
        ``y + t * unit * direction``.
        """
        vectors = np.vstack([lines.y, lines.directions])
        components = vectors @ self.axes
        components[0] += self.origin
        residuals = reject(vectors.T, self.basis).T
        return lines.sum_of_squares(residuals), lines.sum_of_squares(components)

    def matched(
        self, value: float, ratio: float, slope: Floats, y: Floats, stretch: float = 1.0
    ) -> "Gain":
        """Return a copy whose drop in RSS imitates a likelihood's test near the response `y`.

        At `y` the drop is `value`, the test's statistic. There the likelihood-ratio statistic is
        `ratio`, and its gradient in y is ``2 * slope``. The root of the drop is `stretch` times as
        steep as the root of that ratio.
        """
        if not self.df:
            return self
        root, axes = np.sqrt(max(value, 0.0)), self.axes
        has_slope = ratio > _NO_GAIN and bool(slope.any())
        lead = (slope if has_slope else y) @ axes
        length = np.linalg.norm(lead)
        lead = lead / length if length else np.eye(self.df)[0]
        if has_slope:
            # Only the axis along which the estimate lies has a known slope.
            axes = axes + np.outer(slope / np.sqrt(ratio) - axes @ lead, lead)
        axes = axes * stretch
        return replace(self, axes=axes, origin=root * lead - y @ axes)


@dataclass(frozen=True)
class ScreenedFits:
    """The likelihood fits of a univariable screening, with a row for each term tested.

    The rows are in the order of `term_gains`.

    Attributes
    ----------
    deviances : (tests, 2)
        The deviance without the term, and with it.
    moves : (tests, columns)
        The change in the coefficients of the problem's columns; 0 where it is infinite.
    statistics : (tests,)
        The tests' statistics; None if they are the likelihood ratios.
    stretches : (tests,)
        How many times as steep each statistic's root is as its likelihood ratio's; None for 1.
    """

    deviances: Floats
    moves: Floats
    statistics: Floats | None = None
    stretches: Floats | None = None

    def stretched(self) -> "ScreenedFits":
        """Return these fits with `stretches` set to the root of statistic over likelihood ratio.

        A stretch is 1 where the ratio is nearly 0. Without `statistics`, nothing changes.
        """
        if self.statistics is None:
            return self
        ratios = self.deviances[:, 0] - self.deviances[:, 1]
        squares = np.maximum(self.statistics, 0) / np.maximum(ratios, _NO_GAIN)
        return replace(self, stretches=np.where(ratios > _NO_GAIN, np.sqrt(squares), 1.0))

    def gains(self, space: ModelSpace, columns: Floats, y: Floats) -> list[Gain]:
        """Return each test's drop in RSS, matched to its true value and slope at the response `y`.

        `columns` is the design matrix, in the same coordinates as `y`, whose coefficients `moves`
        refers to.
        """
        slopes, y = space.adjust(self.moves @ columns.T), space.adjust(y)
        ratios = self.deviances[:, 0] - self.deviances[:, 1]
        values = ratios if self.statistics is None else self.statistics
        stretches = np.ones(len(ratios)) if self.stretches is None else self.stretches
        return [
            gain.matched(values[i], ratios[i], slopes[i], y, stretches[i])
            for i, gain in enumerate(term_gains(space))
        ]


def term_gains(space: ModelSpace) -> list[Gain]:
    """Return the least-squares drop in RSS for each term that is not in every model, in order.

    Each term is added to a model of the intercept, the terms in every model, and its margins: the
    lower-order terms that it contains.
    """
    gains, kept = [], space.fixed | space.intercept
    for term in np.flatnonzero(~kept).tolist():
        base, waiting = kept.copy(), list(space.margins[term])
        while waiting:  # A group of terms can bring margins of its own.
            if not base[margin := waiting.pop()]:
                base[margin] = True
                waiting += space.margins[margin]
        own = space.columns(term)
        axes, basis = space.blocks[:, own][:, space.live[own]], space.basis(base & ~kept)
        if basis.size:
            axes = orthonormal(reject(axes, basis))
        gains.append(Gain(term, base, basis, axes, np.zeros(axes.shape[1])))
    return gains
