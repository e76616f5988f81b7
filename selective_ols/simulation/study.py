"""What the runs of any simulation share, and what each hands back."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..fitting.options import FitOptions
from ..fitting.specification import SearchSpec
from ..sources.base import Source

Row = tuple[Any, ...]


@dataclass(frozen=True)
class Outcome:
    """The rows and the cautions of one run, or the reason why its fit was refused."""

    rows: list[Row] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    refusal: str | None = None


@dataclass(frozen=True)
class Settings:
    """The checked options that every kind of model takes."""

    options: FitOptions
    alpha: float
    target: str
    seed: int

    def streams(self, run: int) -> tuple[np.random.Generator, np.random.SeedSequence]:
        """For the outcomes of a run, and for the noise of a randomised search."""
        # A stream for each run, so that the split into tasks cannot matter.
        outcomes, noise = np.random.SeedSequence(self.seed, spawn_key=(run,)).spawn(2)
        return np.random.default_rng(outcomes), noise


class Study(ABC):
    """All that a worker needs beside the search, which travels as plain data."""

    @abstractmethod
    def runs(self, source: Source, spec: SearchSpec, numbers: range) -> Iterable[Outcome]:
        """Do these runs, each as a request of its own."""
