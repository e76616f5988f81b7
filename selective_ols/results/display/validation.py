"""The tables of a validation as text, its summary and its plot."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...messages import require
from .markup import EscapedTable, Summary, wrapped_notes
from .numbers import significant
from .plots import NAIVE, SELECTIVE, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..validation import Validation

_MOST_MODELS = 10
_COEFFICIENTS = {
    "full": "full", "selected": "selected", "median": "median", "2.5%": "2.5%", "97.5%": "97.5%",
    "rmsd_ratio": "RMSD ratio", "relative_bias": "relative bias",
}  # fmt: skip


def text_tables(found: "Validation", label: Callable[[str], str] = str) -> dict[str, pd.DataFrame]:
    """Return a validation's tables of terms, models, coefficients and performance, by title.

    Their cells are text, and the first column names the rows. Only the ten commonest models and the
    selected one are listed. `label` gives the text for the name of a term or a coefficient.
    """
    performance = found.performance.assign(**{"simulation error": found.simulation_error})
    performance = performance.rename(index={"deviance_explained": "deviance explained"})
    places = 3 - np.floor(np.log10(performance["apparent"].abs().clip(lower=1e-8))).fillna(0)
    places = places.where(places.index == "RMSE", 3).clip(lower=0).astype(int)
    performance = performance.apply(
        lambda row: row.map(f"{{:.{places[row.name]}f}}".format), axis=1
    )
    inclusion = found.inclusion.map("{:.3f}".format).to_frame("frequency")
    inclusion["selected"] = np.where(inclusion.index.isin(found.selected_terms), "yes", "")
    models = found.models[(found.models.index <= _MOST_MODELS) | found.models["selected"]]
    models = models.assign(
        model=[_relabelled(model, list(found.inclusion.index), label) for model in models["model"]],
        frequency=models["frequency"].map("{:.3f}".format),
        selected=np.where(models["selected"], "yes", ""),
    )
    coefficients = found.coefficients[list(_COEFFICIENTS)].rename(columns=_COEFFICIENTS)
    coefficients = coefficients.apply(lambda column: column.map(significant))
    if found.coefficients["not_finite"].any():
        coefficients["not finite"] = found.coefficients["not_finite"].map(str)
    # In LaTeX, statsmodels needs the narrowest table to come first.
    return {
        "How often each term is selected": inclusion.rename(index=label).reset_index(),
        f"The commonest of {(found.models['frequency'] > 0).sum():,} models": models,
        "Coefficients in the resamples": coefficients.rename(index=label).reset_index(),
        "Performance, corrected for optimism": performance.rename_axis("measure").reset_index(),
    }


def _relabelled(model: str, terms: list[str], label: Callable[[str], str]) -> str:
    """Return `model`, text such as "a + b", with `label` applied to each of the `terms` in it.

    A term may have a plus sign of its own.
    """
    names = "|".join(map(re.escape, sorted(terms, key=len, reverse=True)))
    return re.sub(rf"(?:^|(?<= \+ ))(?:{names})(?= \+ |$)", lambda name: label(name[0]), model)


def all_notes(found: "Validation") -> list[str]:
    """Return the notes on how to read the tables, and those on the resampling."""
    reading = [
        "Optimism is the mean by which a resample's model does better on its own rows than on all "
        "the rows. The corrected value estimates the performance on new data from the same source. "
        "The slope is that of calibration: below 1, the predictions are too extreme.",
        "The percentiles describe the resampled estimates, with 0 for a term left out. They are no "
        "confidence interval: take that from the result's own summary. The coefficients are for "
        "one unit, and not exponentiated. The RMSD ratio is their distance from the full model's "
        "estimate, in its standard errors, and the relative bias is that of their mean where the "
        "term is selected.",
    ]
    return [found.notes[0], *reading, *found.notes[1:]]


def summary(found: "Validation") -> Summary:
    """Return the four tables of the validation `found` with their notes, as a printable summary."""
    output = Summary()
    for title, table in text_tables(found).items():
        rows, headers = table.to_numpy().tolist(), list(table.columns[1:])
        cells = [row[1:] for row in rows] or [[""] * len(headers)]
        shown = EscapedTable(cells, headers, [row[0] for row in rows] or ["(none)"], title)
        output.tables.append(shown)
    output.add_extra_txt(wrapped_notes(all_notes(found)))
    return output


def plot(found: "Validation") -> "Figure":
    """Plot how often each term is selected, and any calibration curves, and return the figure."""
    pyplot, panels = (
        require("matplotlib.pyplot", "Plotting", "plot"),
        1 + (found.calibration is not None),
    )
    size = 4.6 * panels, max(3.8, 1.2 + 0.22 * len(found.inclusion))
    figure, (axes,) = pyplot.subplots(1, panels, squeeze=False, figsize=size, layout="constrained")
    _plot_inclusion(found, axes[0])
    if found.calibration is not None:
        _plot_calibration(found.calibration, axes[1])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def _plot_inclusion(found: "Validation", ax: "Axes") -> None:
    shares = found.inclusion.sort_values(ascending=False, kind="stable")
    rows, ours = np.arange(len(shares)), shares.index.isin(found.selected_terms)
    for chosen, label, face, edge in (
        (ours, "selected", SELECTIVE, SELECTIVE),
        (~ours, "left out", "white", NAIVE),
    ):
        if chosen.any():
            ax.barh(rows[chosen], shares[chosen], color=face, edgecolor=edge, label=label)
    ax.set_yticks(
        rows, [literal(name if len(name) <= 40 else name[:39] + "…") for name in shares.index]
    )
    ax.set(xlim=(0, 1), ylim=(len(rows) - 0.4, -0.6), xlabel="share of resamples that select it")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def _plot_calibration(curves: pd.DataFrame, ax: "Axes") -> None:
    """Draw the apparent, corrected and ideal curves on `ax`, from `Validation.calibration`."""
    ax.plot(curves.index, curves.index, ":", color="black", lw=1, label="ideal")
    ax.plot(curves.index, curves["apparent"], "--", color=NAIVE, label="apparent")
    ax.plot(curves.index, curves["corrected"], color=SELECTIVE, lw=2, label="corrected")
    ax.set(xlabel="predicted mean", ylabel="observed mean, smoothed", box_aspect=1, anchor="N")
    ax.locator_params(nbins=5)
    ax.legend(frameon=False)
