"""Predict the rows on which a resample's model is silent, such as those of a level that it lacks.

Some of its coefficients are then open. Setting them to 0 would give predictions that depend on the
reference level. They are set instead to follow, as nearly as they can, what the terms that the
resample does have in full would predict. That depends on no coding, and moves no other prediction.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..aliases import Floats, Ints

_ROUNDING = 1e-7


def completed(
    predictor: Floats, changes: Floats, terms: Sequence[Floats], rows: Ints, strata: Ints | None
) -> Floats:
    """Return the linear `predictor` of all rows, filled in where a resample cannot estimate it.

    The predictor moves along `changes`, to come as near as it can to what is predicted by the terms
    that lose no rank in the resample. So a level that the resample lacks is predicted from the
    other terms, whatever the reference level.

    Parameters
    ----------
    predictor : (all rows,)
        The linear predictor from any one solution of the resample's fit.
    changes : (all rows, changes)
        The changes of the predictor that leave that fit as it is, scaled to values of at most 1.
    terms
        The columns of each of the model's terms on all the rows, with a dummy for every level.
    rows
        The positions of the resample's rows.
    strata
        Each row's stratum in a Cox model, which sees only differences within them; else None.
    """
    others = np.ones((len(predictor), 1))
    for term in terms:
        # A term is left out if the resample cannot tell its columns apart, or from those before.
        wider = np.column_stack([others, _scaled(term)])
        if _rank(wider[rows]) == _rank(wider):
            others = wider
    own = None if strata is None else strata[rows]
    slopes = np.linalg.lstsq(_centred(others[rows], own), _centred(predictor[rows], own), 1e-10)[0]
    directions = _span(_centred(changes, strata))
    return predictor + directions @ ((others @ slopes - predictor) @ directions)


def _scaled(columns: Floats) -> Floats:
    """Return the columns about their means, with a largest absolute value of 1."""
    centred = columns - columns.mean(axis=0)
    return centred / np.maximum(np.abs(centred).max(axis=0), 1e-300)


def _rank(columns: Floats) -> int:
    return int(np.linalg.matrix_rank(columns, _ROUNDING))


def _span(columns: Floats) -> Floats:
    """Return an orthonormal basis of the span of `columns`, whose values should be of order 1.

    Directions with a singular value of at most 1e-7 count as rounding, and are left out.
    """
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, lengths > _ROUNDING]


def _centred(values: Floats, strata: Ints | None) -> Floats:
    """Return `values` less their means within the `strata`; unchanged if there are none."""
    if strata is None:
        return values
    means = pd.DataFrame(values).groupby(strata).transform("mean")
    return values - means.to_numpy().reshape(values.shape)
