"""The forest plot of the table. Shape and shade tell its two sides apart, so it needs no colour.

The labels are the axis's own tick labels, and the other columns hang off its right edge. All are
measured in points first, so that the forest gets what they leave of the figure's width.
"""

import math
import textwrap
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...aliases import Floats
from ...messages import check_number, require
from .frames import count_columns, level_text
from .methods import caveats
from .printed import LEFT_OUT, Line, Printed, Text, hidden_note, printed, side_titles
from .table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTHS = (3.5, 5.5, 7.2)
"""A journal's single column, one and a half columns, and whole page, in inches."""
_FONT = 6.5
_LEADING = 1.25 * _FONT
_GAP = 6.0
_LEAST_FOREST = 70.0
_STYLES: dict[str, dict[str, Any]] = {
    "crude": {"color": "0.4", "marker": "o", "mfc": "white", "lw": 0.7, "ms": 3.2, "mew": 0.7},
    "selected": {"color": "black", "marker": "s", "lw": 1.1, "ms": 3.0},
}
_TEXT: dict[str, Any] = {"fontsize": _FONT, "parse_math": False}


def _width(*texts: str) -> float:
    """Return the width in points of the widest line of these texts."""
    measure = require("matplotlib.textpath", "Plotting", "plot").text_to_path
    font = require("matplotlib.font_manager", "Plotting", "plot").FontProperties(size=_FONT)
    lines = {line for text in texts for line in text.splitlines()}
    return max((measure.get_text_width_height_descent(k, font, False)[0] for k in lines), default=0)


def _wrapped(text: str, room: float, indent: str = "") -> str:
    """Return `text` broken into lines at most `room` points wide, each starting with `indent`."""
    characters = max(math.ceil(len(text) * room / max(_width(text), 1)), 1) + len(indent)
    while True:
        lines = textwrap.fill(text, characters, initial_indent=indent, subsequent_indent=indent)
        if _width(lines) <= room or characters <= len(indent) + 4:
            return lines
        characters -= 1


def _columns(table: Table, layout: Printed) -> list[tuple[str, list[list[str]]]]:
    """Return (heading, texts) for the columns right of the plot: any counts, the estimates, and p.

    `layout` is `table` as it is printed. ``texts[i]`` belongs to its line i, and lists any crude
    text and then the selective one. For the counts it has a single text, such as "59/189".
    """
    lines, first, columns = layout.lines, len(count_columns(table)), []
    if first:
        counts = [
            ["/".join(filter(None, (c.text for c in line.cells[:first][::-1])))] for line in lines
        ]
        columns.append(("/\n".join(layout.headings[1 : first + 1][::-1]), counts))
    estimates = layout.headings[-2].replace(" (", "\n(")
    for heading, start in ((estimates, first), ("p", first + 1)):
        columns.append((heading, [[c.flat for c in line.cells[start::2]] for line in lines]))
    return columns


def plot(
    table: Table, width: float | None, xlim: tuple[float, float] | None, ax: "Axes | None"
) -> "Figure":
    """Draw `table` as a forest plot, and return the figure. The options are `plot_report`'s."""
    layout, sides = printed(table), table.sides
    columns = _columns(table, layout)
    widths = [_GAP + _width(title, *(k for texts in own for k in texts)) for title, own in columns]
    natural = _width(*("   " * line.indent + line.label for line in layout.lines)) + _GAP
    points = 72 * _inches(width, ax, sum(widths) + min(natural, 110) + _LEAST_FOREST)
    room = max(points - sum(widths) - max(_LEAST_FOREST, 0.3 * points), 0.2 * points)
    labels = [_wrapped(line.label, room - _GAP, "   " * line.indent) for line in layout.lines]
    heights = np.array([_height(*parts, columns, len(sides)) for parts in enumerate(labels)])
    places = np.cumsum(heights) - heights / 2
    notes = [f"{Text('', mark).flat} {text}" for mark, text in layout.marks.items()]
    if any(LEFT_OUT in texts for texts in columns[-2][1]):
        notes.append(f"{LEFT_OUT} Not selected.")
    note = "\n".join(
        _wrapped(text, points - 2 * _GAP)
        for text in notes + caveats(table.target) + hidden_note(table)
    )
    left = _width(*labels) + _GAP
    # The key goes above the columns' headings if it would reach into them.
    is_crowded = _width(*_key(table).values()) + 4 * _FONT > points - sum(widths)
    rise = 2 + 2.3 * _LEADING * is_crowded
    if ax is None:
        below = (4 + len(note.splitlines())) * _LEADING
        ax = _new_axes(
            points,
            heights.sum(),
            left + _GAP / 2,
            sum(widths) + _GAP / 2,
            below,
            rise + 3 * _LEADING,
        )
    _draw_intervals(ax, table, layout.lines, places, _limits(table, xlim))
    ax.set_ylim(max(heights.sum(), 1), 0)
    ax.set_yticks(places, labels, ha="left", **_TEXT)
    ax.tick_params("y", length=0, pad=left)
    for line, label in zip(layout.lines, ax.get_yticklabels(), strict=True):
        label.set_fontweight("bold" if line.is_bold else "normal")
    for (heading, texts), offset in zip(columns, np.cumsum([0, *widths]) + _GAP, strict=False):
        _draw_column(ax, heading, texts, offset, places, sides)
    options = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "top", **_TEXT}
    ax.annotate(note, (0, 0), (-left, -3.6 * _LEADING), **options)
    _draw_legend(ax, table, left, rise)
    return cast("Figure", ax.figure)


def _inches(width: float | None, ax: "Axes | None", needed: float) -> float:
    """Return the width of the plot in inches: `width` if given, or else that of any `ax`.

    Without either, it is the narrowest of 3.5, 5.5 and 7.2 that has the `needed` points, or 7.2.
    """
    if width is not None:
        return check_number("width", width, 2, 50, closed=True)
    if ax is not None:
        return ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    return next((each for each in _WIDTHS if 72 * each >= needed), _WIDTHS[-1])


def _height(
    number: int, label: str, columns: list[tuple[str, list[list[str]]]], sides: int
) -> float:
    """Return the height in points of the table's line at the position `number`.

    It has room for the wrapped `label` and, if `columns` from `_columns` has an estimate or p-value
    there, for `sides` lines of text: 2 with the crude fits, and else 1.
    """
    has_text = any(text for _, texts in columns[-2:] for text in texts[number])
    return (max(len(label.splitlines()), sides if has_text else 1) + 0.45) * _LEADING


def _new_axes(
    points: float, height: float, left: float, right: float, below: float, above: float
) -> "Axes":
    """Return the axes of a new figure that is `points` wide, or wider if the margins need that.

    `height` is that of the axes, and the other four are the margins around it. All are in points.
    """
    forest, whole = max(points - left - right, _LEAST_FOREST / 2), below + height + above
    points = left + forest + right
    figure = require("matplotlib.pyplot", "Plotting", "plot").figure(
        figsize=(points / 72, whole / 72), dpi=200, layout="none"
    )
    return figure.add_axes((left / points, below / whole, forest / points, max(height, 1) / whole))


def _limits(table: Table, xlim: tuple[float, float] | None) -> Floats:
    """Return the two ends of the x axis, on the scale of the table: `xlim`, checked, if given.

    By default they hold the value of no effect, and all estimates and intervals but extreme ones.
    """
    if xlim is not None:
        if np.shape(xlim) != (2,):
            raise ValueError(f"xlim must be two numbers, such as (0.5, 4), not {xlim!r}.")
        low = check_number("The lower end of xlim", xlim[0], 0 if table.ratio else -math.inf)
        return np.array([low, check_number("The upper end of xlim", xlim[1], low)])
    cells = [getattr(row, side)[:3] for row in table.rows for side in table.sides]
    values = np.array([each for each in cells if not math.isnan(each[1])]).reshape(-1, 3)
    if table.ratio:
        values = np.log(values.clip(1e-300, 1e300))
        values[:, 0] = values[:, 0].clip(*np.log([0.01, 100]))
    elif len(values):
        extents = np.nan_to_num(np.abs(values[:, 1:])).max(axis=1)
        most = 6 * min(np.quantile(extents, 0.75, method="lower"), 1e300)
        values[:, 0] = values[:, 0].clip(-most, most)
    lengths = np.sort(values[:, 2] - values[:, 1])
    core = np.array([values[:, 0].min(initial=0), values[:, 0].max(initial=0)])
    usual = lengths[np.isfinite(lengths)][: (len(lengths) + 1) // 2].max(initial=0)
    reach = max(np.ptp(core), min(usual, 5) if table.ratio else usual) or 1.0
    low = max(values.min(initial=0), core[0] - reach)
    high = min(values.max(initial=0), core[1] + reach)
    ends = np.array([low, high]) + 0.05 * (high - low or 1) * np.array([-1, 1])
    return np.exp(ends) if table.ratio else ends


def _ticks(limits: Floats, is_ratio: bool, most: int) -> Floats:
    """Return up to about `most` round values for ticks between the two `limits` of an axis.

    If `is_ratio` and the limits are over a factor of 4 apart, they suit a log axis, as 0.5, 1, 2.
    """
    low, high = limits
    if is_ratio and high / low > 4:
        powers = 10.0 ** np.arange(-300, 301)
        families = [np.outer(powers, [1, 2, 5]).ravel(), np.outer(powers, [1, 3]).ravel()]
        if low > 0.15 and high < 25:
            families.insert(1, 2.0 ** np.arange(-2, 5))
        for family in [*families, *(powers[::step] for step in (1, 2, 3, 5, 10, 100))]:
            if len(ticks := family[(family >= low) & (family <= high)]) <= most:
                return ticks
    locator = require("matplotlib.ticker", "Plotting", "plot").MaxNLocator(
        most - 1, steps=[1, 2, 5, 10]
    )
    ticks = locator.tick_values(low, high)
    return ticks[(ticks >= low) & (ticks <= high)]


def _shifts(sides: list[str]) -> Floats:
    """Return how far below the middle of a table's line each of the `sides` is drawn, in points.

    `sides` is ``["crude", "selected"]`` or ``["selected"]``. A negative value is above the middle.
    """
    return (np.arange(len(sides)) - (len(sides) - 1) / 2) * _LEADING


def _draw_intervals(
    ax: "Axes", table: Table, lines: list[Line], places: Floats, limits: Floats
) -> None:
    """Draw the estimates and intervals of the table's `lines` on `ax`, and set up its x axis.

    `places` has each line's y, in points from the top. `limits` has the two ends of the x axis, and
    an interval that runs beyond one gets an arrow.
    """
    low, high = limits
    for line, place in zip(lines, places, strict=True):
        for side, y in zip(table.sides, place + _shifts(table.sides), strict=True):
            if line.row is None:
                continue
            cells, style = getattr(line.row, side), _STYLES[side]
            if not math.isnan(cells.lower):
                ends = np.clip([cells.lower, cells.upper], low, high)
                ax.plot(ends, [y, y], **{**style, "marker": ""}, solid_capstyle="butt")
                for end, is_beyond, arrow in (
                    (low, cells.lower < low, "<"),
                    (high, cells.upper > high, ">"),
                ):
                    if is_beyond:
                        ax.plot(end, y, arrow, color=style["color"], ms=3, clip_on=False)
            if low <= cells.estimate <= high and (
                cells.note == "reference" or cells.lower <= cells.upper
            ):
                ax.plot(cells.estimate, y, **style)
    ax.axvline(1 if table.ratio else 0, color="0.3", lw=0.5, ls=(0, (3, 2)), zorder=0)
    ax.set(xscale="log" if table.ratio else "linear", xlim=(low, high))
    room = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi * 72
    for most in range(9, 2, -1):
        ticks = _ticks(limits, bool(table.ratio), most)
        texts = [f"{tick + 0:.6g}" for tick in ticks.round(12)]
        spots = (
            np.log(ticks / low) / np.log(high / low)
            if table.ratio
            else (ticks - low) / (high - low)
        )
        if np.diff(spots).min(initial=1) * room > _width(*texts) + 2:
            break
    ax.set_xticks(ticks, texts, **_TEXT)
    ax.minorticks_off()
    ax.tick_params("x", length=2.5, width=0.6, pad=1.5)
    ax.set_xlabel(f"{table.ratio or 'coefficient'} ({level_text(table)})", labelpad=2, **_TEXT)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_linewidth(0.6)


def _draw_column(
    ax: "Axes",
    heading: str,
    texts: list[list[str]],
    offset: float,
    places: Floats,
    sides: list[str],
) -> None:
    """Write a column of text under its `heading`, `offset` points to the right of the axes.

    ``texts[i]`` is written at the height ``places[i]``. It has one text for each of the `sides`,
    "crude" and "selected", or one for both. The same word on both sides is written once.
    """
    options = {"textcoords": "offset points", "annotation_clip": False, **_TEXT}
    ax.annotate(heading, (1, 1), (offset, 2), "axes fraction", va="bottom", **options)
    options.update(xycoords=("axes fraction", "data"), xytext=(offset, 0), va="center")
    for own, place in zip(texts, places, strict=True):
        if (
            len(own) == 1
            or len(set(own)) == 1
            and not own[0][:1].isdigit()
            and own[0][:1] not in "-<"
        ):
            ax.annotate(own[0], (1, place), **options)
            continue
        for text, side, shift in zip(own, sides, _shifts(sides), strict=True):
            ax.annotate(text, (1, place + shift), color=_STYLES[side]["color"], **options)


def _key(table: Table) -> dict[str, str]:
    """Return the legend's labels under the keys "selected" and, if it is shown, "crude"."""
    titles = side_titles(table)
    if table.target.selective.selection.compared:
        titles["selected"] += ", selective interval"
    return titles


def _draw_legend(ax: "Axes", table: Table, left: float, rise: float) -> None:
    """Draw the legend, starting `left` points left of the axes and `rise` points above them."""
    line = require("matplotlib.lines", "Plotting", "plot").Line2D
    moved = require("matplotlib.transforms", "Plotting", "plot").offset_copy
    ax.legend(
        handles=[line([], [], label=title, **_STYLES[side]) for side, title in _key(table).items()],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        bbox_transform=moved(ax.transAxes, ax.figure, -left, rise, "points"),
        fontsize=_FONT,
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        labelspacing=0.25,
    )
