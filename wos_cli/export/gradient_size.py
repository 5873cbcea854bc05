"""The size of a solution's gradient, and its error, as pictures and pages show them."""

import numpy as np

from wos_cli.geometry.measures import norms, units
from wos_cli.runtime.arrays import Floats


def size_and_error(gradient: Floats, stderr: Floats) -> tuple[Floats, Floats]:
    """Return |∇u| and its standard error, from ∇u and the standard errors of its components.

    To first order, only the error along ∇u changes its size. A zero ∇u has no direction, and gets
    the largest of the errors.
    """
    size = norms(gradient)
    return size, np.where(size == 0, stderr.max(axis=-1), norms(stderr * units(gradient)))
