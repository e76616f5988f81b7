"""Rows of start-stop data are joined into the subjects that they came from."""

import numpy as np
import pandas as pd
import pytest

from selective_ols.likelihood import subjects


def yearly_rows(changing):
    """Forty subjects with two fixed traits and one more, in shuffled rows of a year each."""
    rng = np.random.default_rng(0)
    years, fixed = rng.integers(1, 6, 40), rng.normal(size=(40, 3))
    subject = np.repeat(np.arange(40), years)
    entry = np.concatenate([np.arange(count) for count in years]) * 0.1
    traits = fixed[subject]
    if changing:
        traits[:, 2] = rng.normal(size=len(subject))
    status = np.append(np.diff(subject), 1) * (subject % 2)
    order = rng.permutation(len(subject))
    return subject[order], (entry[order], entry[order] + 0.1, status[order], traits[order])


def same_groups(one, other):
    return (pd.factorize(one)[0] == pd.factorize(other)[0]).all()


@pytest.mark.parametrize("changing", [False, True])
def test_subjects_are_found(changing):
    subject, rows = yearly_rows(changing)
    assert same_groups(subjects.guess_subjects(*rows), subject)


def test_identical_rows_are_joined_in_a_crowd(monkeypatch):
    monkeypatch.setattr(subjects, "_MOST_PAIRS", 0)
    subject, rows = yearly_rows(changing=False)
    assert same_groups(subjects.guess_subjects(*rows), subject)


def test_late_entries_that_continue_nothing_stay_apart():
    entry, time = np.array([0.5, 1.5, 2.5]), np.array([1.0, 2.0, 3.0])
    assert len(set(subjects.guess_subjects(entry, time, np.ones(3), np.zeros((3, 1))))) == 3
