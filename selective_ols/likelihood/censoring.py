"""How long each row of a simulated Cox model is followed, counted from its entry."""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Floats


class Censoring(ABC):
    """Censoring that is independent of the events."""

    longest: Floats
    """For each row, the follow-up that it cannot exceed."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Floats:
        """The follow-up of each row."""

    @abstractmethod
    def followed(self, durations: Floats) -> Floats:
        """The expected follow-up within each of these durations, which are at most `longest`."""


class FixedCensoring(Censoring):
    def __init__(self, durations: Floats) -> None:
        self.longest = durations

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.longest

    def followed(self, durations: Floats) -> Floats:
        return durations


class ObservedCensoring(Censoring):
    """The Kaplan-Meier estimate. What it leaves over is censored at the longest follow-up."""

    def __init__(self, durations: Floats, status: Floats) -> None:
        times, position, ended = np.unique(durations, return_inverse=True, return_counts=True)
        censored = np.bincount(position, 1 - status)
        # At a tie the events come first, so they were not at risk of being censored.
        at_risk = len(durations) - np.cumsum(ended) + censored
        self._reached = np.append(1, np.cumprod(1 - censored[:-1] / at_risk[:-1]))
        self._times = times
        self.longest = np.full(len(durations), times[-1])

    def draw(self, rng: np.random.Generator) -> Floats:
        chances = self._reached - np.append(self._reached[1:], 0)
        return rng.choice(self._times, len(self.longest), p=chances)

    def followed(self, durations: Floats) -> Floats:
        knots = np.append(0, self._times)
        areas = np.append(0, np.cumsum(self._reached * np.diff(knots)))
        return np.interp(durations, knots, areas)
