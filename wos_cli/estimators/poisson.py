"""The unit sphere's Poisson kernel and its slope, for a tile of targets x and a first step y."""

from wos_cli.compiled.jit import inline
from wos_cli.compiled.lanes import Lanes, fma, rough_inverse_sqrt
from wos_cli.estimators.tiles import Pair, squared_length
from wos_cli.geometry.vectors import Vector, subtract


@inline
def poisson_kernel(pair: Pair, y: Vector, dimension: int) -> Lanes:
    """k = (1 − ρ²)/|x − y|ᵈ."""
    return _over_power(pair.gap, squared_length(subtract(pair.offset, y), dimension), dimension)


@inline
def kernel_slope(pair: Pair, y: Vector, dimension: int, axis: int) -> Lanes:
    """∂k/∂x = −(2x + d(1 − ρ²)(x − y)/|x − y|²)/|x − y|ᵈ."""
    x = pair.offset[axis]
    squared = squared_length(subtract(pair.offset, y), dimension)
    turning = pair.gap * -dimension * (x - y[axis]) / squared
    return _over_power(turning - 2 * x, squared, dimension)


@inline
def _over_power(numerator: Lanes, squared: Lanes, dimension: int) -> Lanes:
    """numerator/lengthᵈ, given length²."""
    if dimension == 2:
        return numerator / squared
    # With q ≈ 1/length and e = length²q² − 1, 1/length³ = q³(1 − 3e/2) to float32's precision.
    q = rough_inverse_sqrt(squared)
    q2 = q * q
    return q2 * q * fma(fma(squared, q2, -1), numerator * -1.5, numerator)
