"""`variance`: every sphere that holds the target, weighted by the paper's bound on its variance."""

from wos_cli.estimators.sums.weights import LARGEST_CUTOFF, VARIANCE, Weighting

WEIGHTING = Weighting(VARIANCE, LARGEST_CUTOFF)
