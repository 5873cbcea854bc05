"""Harmonic functions that are the sum of a linear polynomial and point charges."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from wos_cli.estimators.channels import FEW_CHANNELS, combine
from wos_cli.estimators.control_variates.far_field import FarField
from wos_cli.estimators.control_variates.potentials import (
    Float32Charges,
    Float32Points,
    potentials,
    sum_gradients,
    sum_potentials,
)
from wos_cli.geometry.scene import Frame
from wos_cli.runtime.arrays import Floats


class HarmonicFunction(Protocol):
    """Any function that is harmonic in the domain, with points in the domain's units."""

    def __call__(self, points: Floats) -> Floats: ...

    def gradient(self, points: Floats) -> Floats: ...


@dataclass(frozen=True)
class HarmonicExpansion:
    """The function g(x) = constant + slope·x + Σ strength·G(x − charge), in frame coordinates.

    G is ln r² in 2D and 1/r in 3D, so it is the fundamental solution up to a constant factor.
    """

    frame: Frame
    charges: Floats  # (charges, 3): positions, all outside the domain
    strengths: Floats  # (channels, charges)
    slope: Floats  # (3, channels)
    constant: Floats  # (channels,)
    single_precision: bool = False  # whether values are summed in float32; for 3D only
    sheets: HarmonicFunction | None = None  # a further term, from the charge on sheets
    use_far_field: bool = False  # whether those float32 sums go through `FarField`

    @classmethod
    def zero(cls, frame: Frame, channels: int) -> "HarmonicExpansion":
        none = np.empty((0, 3)), np.empty((channels, 0))
        return cls(frame, *none, np.zeros((3, channels)), np.zeros(channels))

    def __call__(self, points: Floats) -> Floats:
        """Return g at points in the domain's units, shape (points, channels)."""
        local, d = self.frame.to_local(points), len(self.frame.origin)
        if self.use_far_field:
            sums = self._far_field.potential(local)
        elif self.single_precision:
            sums = Float32Points(local).potential(Float32Charges.of(self.charges, self.strengths))
        elif len(self.strengths) > FEW_CHANNELS:
            sums = combine(
                lambda some: potentials(local[some], self.charges, d), len(local), self.strengths
            )
        else:
            sums = sum_potentials(local, self.charges, self.strengths, d)
        if self.sheets:
            sums = sums + self.sheets(points)
        if np.isinf(local[:, 0]).any():  # at infinity the linear term is dropped, as it is in f
            local = self.frame.to_local(np.where(np.isinf(points), 0.0, points))
        values: Floats = sums + local @ self.slope
        values += self.constant
        return values

    def gradient(self, points: Floats) -> Floats:
        """Return ∇g in the domain's units, shape (points, channels, d)."""
        dimension, local = len(self.frame.origin), self.frame.to_local(points)
        sums = sum_gradients(local, self.charges, self.strengths, dimension)
        gradient = (sums + self.slope.T[:, :dimension]) / self.frame.scale
        return np.asarray(gradient + self.sheets.gradient(points) if self.sheets else gradient)

    @cached_property
    def _far_field(self) -> FarField:
        return FarField(self.charges, self.strengths)
