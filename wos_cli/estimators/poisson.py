"""The unit sphere's Poisson kernel k = (1 − ρ²)/|x − y|ᵈ, for targets x and first steps y."""

from wos_cli.compiled.jit import inline
from wos_cli.compiled.lanes import Lanes, fma, like, rough_inverse_sqrt
from wos_cli.estimators.tiles import squared_length
from wos_cli.geometry.vectors import Vector, subtract


@inline
def kernel_scale(gap: Lanes, dimension: int) -> Lanes:
    """A factor of k that is cheaper to apply to the sums than to each term. `gap` is 1 − ρ²."""
    return like(gap, 1) if dimension == 2 else gap * -1.5


@inline
def scaled_kernel(x: Vector, y: Vector, gap: Lanes, plus: Lanes, dimension: int) -> Lanes:
    """k/`kernel_scale` + `plus`."""
    squared = squared_length(subtract(x, y), dimension)
    if dimension == 2:
        return gap / squared + plus
    rough, correction = _inverse_cube(squared)
    return fma(rough, correction, plus)


@inline
def kernel_slope(x: Vector, y: Vector, gap: Lanes, dimension: int, axis: int) -> Lanes:
    """∂k/∂x = −(2x + d(1 − ρ²)(x − y)/|x − y|²)/|x − y|ᵈ."""
    squared = squared_length(subtract(x, y), dimension)
    if dimension == 2:
        return (gap * -2 * (x[axis] - y[axis]) / squared - 2 * x[axis]) / squared
    rough, correction = _inverse_cube(squared)
    return (gap * 4.5 * (x[axis] - y[axis]) / squared + 3 * x[axis]) * rough * correction


@inline
def _inverse_cube(squared: Lanes) -> tuple[Lanes, Lanes]:
    """Two factors of −⅔/length³, given length²: a rough q³, and Newton's correction to it."""
    q = rough_inverse_sqrt(squared)
    q2 = q * q
    return q2 * q, fma(squared, q2, -5 / 3)
