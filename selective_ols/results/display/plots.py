"""Plots of intervals, of the search and of a truncated law. They need matplotlib."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ...aliases import Floats, State
from ...inference.conditional import Hybrid
from ...inference.exact import Exact
from ...inference.hypotheses import Line
from ...messages import require, suggestion
from ...reduced_problem.selective_tests import ModelTests, SelectiveTests
from ...selection.criteria import TESTS
from ..targets import Target
from .numbers import number_texts
from .tables import criterion_value, steps_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SELECTIVE, NAIVE, _ESTIMATE = "#0b6fa4", "#9a9a9a", "#c8451b"
_AXIS_LABELS = {"f": "F statistic", "lrt": "likelihood-ratio statistic", "t": "|t|"}


def _axes(ax: "Axes | None", width: float, height: float) -> Any:
    """Return `ax`, or new axes of this size in inches, without the top and right spines."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "Plotting", "plot")
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str) -> str:
    """Return `text` with dollar signs escaped, so that matplotlib reads no mathematics in it."""
    return text.replace("$", r"\$")


def plot_intervals(
    target: Target,
    alpha: float,
    names: Sequence[str] | None,
    ax: "Axes | None",
    ratio: str | None,
    with_naive: bool,
) -> "Figure":
    """Plot the selective 1 − `alpha` intervals of the model `target`, and return the figure.

    `names` picks coefficients, by default all estimable ones, and `with_naive` adds the intervals
    that ignore the search. The axis is in standard errors. With a `ratio`, such as "odds ratio", it
    is a log axis of the exponentiated values, by default without the intercept.
    """
    names, shown = _coefficients(target.tests, names, with_intercept=ratio is None)
    rows = np.arange(len(names))
    selective, naive = target.intervals(alpha)[shown], target.naive_intervals(alpha)[shown]
    se = target.bse[shown]
    se = np.where(np.isfinite(se) & (se > 0), se, target.tests.coefficients.sd[shown])
    unit = np.ones(len(se)) if ratio else se
    centre, spread = target.params[shown] / unit, se / unit

    # One huge interval must not flatten the rest, so it runs off the axis instead.
    reach = np.clip(selective.T / unit, centre - 12 * spread, centre + 12 * spread)
    pad = spread.max(initial=0.1)
    left = min(reach.min(initial=0), (centre - 3 * spread).min(initial=0)) - pad
    right = max(reach.max(initial=0), (centre + 3 * spread).max(initial=0)) + pad

    def place(values: Any) -> Any:
        return np.exp(np.clip(values, -700, 700)) if ratio else values

    ax = _axes(ax, 8, 1.5 + 0.38 * len(names))
    layers = [
        ("selective", selective, -0.13 * with_naive, SELECTIVE),
        ("naive", naive, 0.13, NAIVE),
    ]
    for label, bounds, shift, colour in layers if with_naive else layers[:1]:
        lo, hi = ends = bounds.T / unit
        ax.hlines(rows + shift, *place(ends.clip(left, right)), colour, lw=2.5, label=label)
        ax.plot(place(centre), rows + shift, "o", color=colour, ms=5)
        for limit, beyond, marker in ((left, lo < left, "<"), (right, hi > right, ">")):
            for row in rows[beyond]:
                ax.plot(place(limit), row + shift, marker, color=colour, clip_on=False)
    marks = np.where(target.close_calls(alpha)[shown], ", close call", "")
    for row, (lo, hi), mark in zip(rows, place(selective), marks, strict=True):
        style = {"va": "center", "color": SELECTIVE, "fontsize": "small"}
        ax.annotate(
            f"[{', '.join(number_texts([lo, hi]))}]{mark}",
            (1.02, row),
            xycoords=("axes fraction", "data"),
            **style,
        )
    ax.axvline(place(0), color="black", lw=0.8)
    if ratio:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    elif right - left > 60:
        ax.set_xscale("symlog", linthresh=10, linscale=2)
        ticks = [5, 10, 30, *(10**power for power in range(2, 9))]
        ticks = [0, *ticks, *(-tick for tick in ticks)]
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(xlim=(place(left), place(right)), ylim=(max(len(names), 1) - 0.5, -0.5))
    ax.set_yticks(rows, [literal(name) for name in names])
    ax.set_xlabel(ratio or "coefficient ÷ its standard error")
    ax.set_title(f"{100 * (1 - alpha):g}% intervals, {target.name} model", loc="left")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax.figure


def _coefficients(
    inference: ModelTests, names: Sequence[str] | None, with_intercept: bool
) -> tuple[list[str], list[int]]:
    """Return the names of the coefficients to plot, and their positions in ``inference.names``.

    If `names` is None they are all the estimable ones, the intercept only if `with_intercept`. A
    given name that is not an estimable coefficient raises KeyError.
    """
    known = {inference.names[i]: i for i in np.flatnonzero(inference.coefficients.usable).tolist()}
    if names is None:
        constants = inference.terms.get("Intercept", [])
        names = [name for name, i in known.items() if with_intercept or i not in constants]
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in known:
            hint = suggestion(name, known)
            raise KeyError(f"names has {name!r}, which is not an estimable coefficient. {hint}")
    return names, [known[name] for name in names]


def plot_steps(inference: SelectiveTests, ax: "Axes | None") -> "Figure":
    """Plot the criterion or test statistic at each step of the search, and return the figure."""
    steps, stages = steps_table(inference), inference.spec.stages
    ax = _axes(ax, max(6, 1.5 + 0.25 * len(steps)), 4.2)
    labels: list[str] = []
    axes: State = {}
    for number, stage in enumerate(stages):
        moves = steps[steps["stage"] == number + 1]
        points = [
            (f"{action} {term}" if action in ("+", "-") else term, value)
            for action, term, value in moves[["action", "term", "criterion"]].to_numpy()
        ]
        first = next((r for r in inference.selection.search.rounds if r.stage == number), None)
        if first is not None and first.targets is None and stage.criterion not in TESTS:
            points.insert(0, ("start", criterion_value(inference, first, 0)))
        measure = _AXIS_LABELS.get(stage.criterion, stage.criterion.upper())
        if stage.by_pvalue:
            measure = "test statistic"
        if stage.scale is not None and stage.criterion not in TESTS:
            measure += " (known variance)"
        if measure not in axes:
            # Each criterion has a scale of its own.
            axis = axes[measure] = ax.twinx() if axes else ax
            axis.spines["top"].set_visible(False)
            axis.spines["right"].set_position(("outward", 55 * max(len(axes) - 2, 0)))
            axis.set_ylabel(measure, color=f"C{len(axes) - 1}")
        colour = axes[measure].yaxis.label.get_color()
        places = len(labels) + np.arange(len(points))
        values = [value for _, value in points]
        if stage.direction == "screen":
            # The tests are no sequence, so no line joins them. A term that fails is hollow.
            faces = [colour if passed else "none" for passed in moves["passed"]]
            axes[measure].scatter(places, values, facecolors=faces or colour, edgecolors=colour)
        else:
            axes[measure].plot(places, values, "o-", color=colour)
        if labels and points:
            ax.axvline(len(labels) - 0.5, color=NAIVE, ls=":")
        labels += [literal(text if len(text) <= 40 else text[:39] + "…") for text, _ in points]
    ax.set_xticks(range(len(labels)), labels, rotation=45, ha="right", rotation_mode="anchor")
    is_linear = not inference.selection.problem.variance.is_approximate
    title = textwrap.fill(", then ".join(stage.describe(is_linear) for stage in stages), 56)
    ax.set_title(title[0].upper() + title[1:], loc="left")
    return ax.figure


def _null_laws(line: Line, x: Floats, region: Floats) -> tuple[Floats, Floats]:
    """Return two null log densities at `x`, up to constants: ignoring the selection, and given it.

    `line` describes the tested statistic. `region`, (intervals, 2), holds its values that lead to
    the same selection. Both `x` and `region` are in sd from the null value.
    """
    pivot, constants = line.pivot, line.pivot.constants
    with np.errstate(divide="ignore", invalid="ignore"):
        if isinstance(pivot, Exact):
            left = constants.df + line.null**2 - x * x
            free = np.where(left > 0, (constants.df / 2 - 1) * np.log(left), -np.inf)
        else:
            variance = 1 + constants.randomize if line.df > 1 else 1
            free = -x * x / 2 / variance
        free = free + special.xlogy(line.df - 1, np.abs(x))
        lo, hi = region.T[:, :, None]
        if constants.randomize and line.df == 1:
            noise = np.sqrt(constants.randomize)
            near, far = np.maximum(lo - x, x - hi) / noise, np.maximum(hi - x, x - lo) / noise
            chance = np.log((special.ndtr(-near) - special.ndtr(-far)).sum(axis=0))
        else:
            chance = np.log(((lo <= x) & (x <= hi)).any(axis=0).astype(float))
    if isinstance(pivot, Hybrid):
        chance[np.abs(x) > pivot.bound] = -np.inf
    return free, free + chance


def plot_truncation(name: str, line: Line, pvalue: float, ax: "Axes | None") -> "Figure":
    """Plot a statistic's null densities, with and without the selection, and return the figure.

    `line` gives its observed value, which is marked, and the values that lead to the same
    selection, which are shaded. The `name` of the coefficient or term and its selective `pvalue`
    serve only as labels.
    """
    ax = _axes(ax, 7.5, 4)
    noisy = line.pivot.constants.randomize > 0
    region = line.region / line.sd
    observed = (line.searched if noisy and line.df > 1 else line.observed) / line.sd
    left = 0.0 if line.df > 1 else min(observed, 0) - 4
    right = max(observed, np.sqrt(line.df - 1)) + 4
    # Far from the null, the mass hugs the edges of the region.
    near_edges = region.reshape(-1, 1) + np.outer([-1, 1], np.geomspace(1e-9, 1, 120)).ravel()
    x = np.unique(np.append(np.linspace(left, right, 1500), near_edges).clip(left, right))
    peaks = []
    for log_density, label, style in zip(
        _null_laws(line, x, region),
        ("null density, ignoring the search", "null density, given the selection"),
        ({"color": NAIVE, "ls": "--"}, {"color": SELECTIVE}),
        strict=True,
    ):
        if np.isfinite(log_density).any():
            density = np.exp(log_density - log_density.max())
            area = (np.diff(x) * (density[1:] + density[:-1]) / 2).sum()
            ax.plot(x * line.sd, density / area / line.sd, label=label, **style)
            peaks.append(1 / area / line.sd)
    shown = region[(region[:, 1] > left) & (region[:, 0] < right)].clip(left, right) * line.sd
    region_label = "same selection (noisy estimate)" if noisy else "same selection"
    for i, (lo, hi) in enumerate(shown):
        label = region_label if i == 0 else "_"
        ax.axvspan(lo, hi, color=SELECTIVE, alpha=0.13, lw=0, label=label)
    statistic = "noisy χ statistic" if noisy else "χ statistic"
    what = "estimate" if line.df == 1 else statistic
    ax.axvline(observed * line.sd, color=_ESTIMATE, label=what)
    # A spike at an edge must not flatten the other curve.
    top = 1.08 * min(max(peaks), 8 * peaks[0])
    ax.set(xlim=(left * line.sd, right * line.sd), ylim=(0, top), ylabel="density")
    ax.set_xlabel(f"{what} of {literal(name)}")
    ax.set_title(f"{literal(name)}: selective p = {pvalue:.3g}", loc="left")
    ax.legend(fontsize="small")
    return ax.figure
