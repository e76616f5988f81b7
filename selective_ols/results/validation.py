"""What `validate` returns: how stable a selected model is, and how much its fit is overstated."""

import pickle
from dataclasses import dataclass, fields
from os import PathLike
from typing import TYPE_CHECKING, BinaryIO

import pandas as pd
from statsmodels.iolib.openfile import get_file_obj

from ..aliases import State
from ..storage.public_name import SavedByPublicName
from ..storage.versions import upgraded_object, versioned
from ..warning_filters import keeps_filters
from .display import validation as display
from .display.markup import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@keeps_filters
@dataclass(repr=False, eq=False)
class Validation(SavedByPublicName):
    """A declared search, run again on resampled rows. `BaseSelectiveResults.validate` returns it.

    Attributes
    ----------
    inclusion : Series
        For each candidate term, the share of the halves that select it.
    models : DataFrame
        Each ``model`` that a half selects, with its ``frequency``, from the commonest down.
        ``selected`` marks that of the fit, which has a row even if no half selects it.
    coefficients : DataFrame
        For each coefficient of the full model: its estimate ``full``, with ``full_std_err``; the
        ``selected`` model's; and the ``median``, ``2.5%`` and ``97.5%`` of the bootstrap
        estimates, which are no confidence interval. A term that is left out counts as 0.
        ``rmsd_ratio`` is the root mean squared difference of those estimates from ``full``, over
        ``full_std_err``. ``relative_bias`` is their mean where the term is selected, over
        ``full``, less 1. Both leave out the ``not_finite`` estimates: separated or aliased ones.
    performance : DataFrame
        For each measure, its ``apparent`` value on the rows of the fit; its ``optimism``, the
        mean by which a bootstrap model does better on its own sample than on those rows; and the
        ``corrected`` value, which is their difference.
    simulation_error : Series
        The standard error of each optimism that is due to the number of resamples.
    calibration : DataFrame or None
        The smoothed mean outcome by the ``predicted`` mean, in the columns of `performance`. It
        is None for a Cox model, and for a model whose predictions are all the same.
    selected_terms : list of str
        The terms of the model that was validated.
    search : dict
        The candidates, the start and the stages of the search that was repeated.
    resamples, random_state : int
        The number of resamples of each kind, and their seed, which is None if they were given.
    failures : dict
        For each kind of resample, the number on which the search failed. They are left out.
    notes : list of str
        What the summary says of the resampling, and of anything that went wrong.
    """

    inclusion: pd.Series
    models: pd.DataFrame
    coefficients: pd.DataFrame
    performance: pd.DataFrame
    simulation_error: pd.Series
    calibration: pd.DataFrame | None
    selected_terms: list[str]
    search: State | None
    resamples: int
    random_state: int | None
    failures: dict[str, int]
    notes: list[str]

    def summary(self) -> Summary:
        """Return the tables with their notes, as text, or by ``as_html`` and ``as_latex``."""
        return display.summary(self)

    def plot(self) -> "Figure":
        """Plot the inclusion frequencies and any calibration curves, and return the figure."""
        return display.plot(self)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __getstate__(self) -> State:
        return versioned(**{each.name: _dumped(getattr(self, each.name)) for each in fields(self)})

    def __setstate__(self, state: State) -> None:
        state = upgraded_object("validation", state)
        vars(self).update({each.name: _loaded(state[each.name]) for each in fields(self)})

    def save(self, fname: str | PathLike[str] | BinaryIO) -> None:
        """Pickle it to a path or an open file. It holds none of the rows."""
        with get_file_obj(fname, "wb") as file:
            pickle.dump(self, file, protocol=4)

    @classmethod
    def load(cls, fname: str | PathLike[str] | BinaryIO) -> "Validation":
        """Open a saved one. A pickle can run code, so open only files that you trust."""
        with get_file_obj(fname, "rb") as file:
            return pickle.load(file)


def _dumped(value: object) -> object:
    """Return a Series or a frame as plain data that any pandas can read, and all else as it is.

    That data is a tuple: whether it is a Series, the index's name and labels, and a dict of lists.
    """
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    columns = pd.DataFrame(value).to_dict("list")
    return isinstance(value, pd.Series), value.index.name, value.index.tolist(), columns


def _loaded(value: object) -> object:
    """Return the Series or frame that `_dumped` made a tuple of, and any other value as it is."""
    if not isinstance(value, tuple):
        return value
    is_series, name, labels, columns = value
    table = pd.DataFrame(columns, pd.Index(labels, name=name))
    return table.iloc[:, 0] if is_series else table
