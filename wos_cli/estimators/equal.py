"""`equal`: every walk counts the same, from spheres that have the target well inside."""

from wos_cli.estimators.sums.weights import EQUAL, Weighting

# The paper's C(d): within it, a reused walk's variance is at most 3M²/4, for f of range M.
CUTOFF = {2: 0.447, 3: 0.176}


def weighting(dimension: int) -> Weighting:
    return Weighting(EQUAL, CUTOFF[dimension])
