"""An estimate of ∇u on a surface, with its two kinds of error."""

from typing import NamedTuple

from wos_cli.runtime.arrays import Floats


class BoundaryGradient(NamedTuple):
    """An estimate of ∇u at the origins of some rays."""

    value: Floats  # (rays, channels, d)
    noise: Floats  # (rays, channels, d): the variance from the walks
    bias: Floats  # (rays, channels, d): the size of the extrapolation's error

    @property
    def variance(self) -> Floats:
        return self.noise + self.bias**2

    def copy(self) -> "BoundaryGradient":
        return BoundaryGradient._make(part.copy() for part in self)
