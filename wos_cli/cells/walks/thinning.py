"""The choice of the steps whose wall and volume integrals are sampled.

A sample costs more than its step, and in most cells it adds far less variance than the jumps do.
Such cells are sampled only now and then, with larger weights. The chances depend only on earlier
steps, so they add no bias.
"""

from dataclasses import dataclass, field

import numpy as np

from wos_cli.runtime.arrays import Floats, Ints

# These are heuristic, and affect only variance and speed.
_MIN_CHANCE = 1 / 8
_MIN_SAMPLES = 256  # in a cell, before its chance may fall
_COST_RATIO = 0.7  # of a step to a sample, as measured on heat sinks


@dataclass
class Thinning:
    """The squares of the terms so far, from which each cell's chance of a sample follows."""

    cells: int
    jump_squares: float = 0.0
    steps: int = 0
    squares: Floats = field(init=False)
    samples: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.squares, self.samples = np.zeros((2, self.cells))

    def chances(self, cell: Ints) -> Floats:
        """Return each step's chance of a sample, by Neyman's allocation."""
        per_step = self.jump_squares / max(self.steps, 1) + 1e-300
        ideal = np.sqrt(_COST_RATIO * self.squares / self.samples.clip(1)) / np.sqrt(per_step)
        return np.where(self.samples < _MIN_SAMPLES, 1, ideal.clip(_MIN_CHANCE, 1))[cell]

    def note_jumps(self, jumps: Floats, steps: int) -> None:
        self.jump_squares += float(np.square(jumps).sum())
        self.steps += steps

    def note_samples(self, sampled_cells: Ints, found: list[tuple[Ints, Floats]]) -> None:
        """Note the cells of the steps that were sampled, and the cells and terms that they gave."""
        self.samples += np.bincount(sampled_cells, minlength=self.cells)
        for cells, terms in found:
            self.squares += np.bincount(cells, np.square(terms).sum(1), self.cells)
