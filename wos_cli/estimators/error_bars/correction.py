"""The correction of a target's sample variance for rare values that its own walks missed."""

from dataclasses import dataclass, replace

import numpy as np

from wos_cli.estimators.error_bars.pilot_starts import pilot_starts_above, sample_of_starts
from wos_cli.estimators.error_bars.pooling import Evidence, ExpectedVariance, VariancePool
from wos_cli.estimators.live_walks import BoundaryFunction, live_walks
from wos_cli.estimators.survey import Moments, ValueSurvey, survey_serially
from wos_cli.estimators.walk_set import Estimate, Gradient, WalkSet
from wos_cli.runtime.arrays import Floats
from wos_cli.walks.far_starts import effective_depth
from wos_cli.walks.spheres.walker import PILOT_WALKS, Walker
from wos_cli.walks.starts import Starts

# The number of pilot walks. Empirical; tests/estimators/test_error_bars.py checks the coverage.
MAX_PILOT_WALKS = 1 << 16
# A small run with a control variate needs fewer, since the fit has sought out the rare values.
_MIN_PILOT_WALKS = 1 << 13


@dataclass(frozen=True)
class ErrorBars:
    """The evidence on the variance of one set of values, at one set of targets.

    The values are either f, or the residual of a control variate.
    """

    pool: VariancePool
    evidence: list[Evidence]  # one for each channel
    depth: Floats  # (targets,): the depth, as `effective_depth` adjusts it for open space

    @classmethod
    def of(
        cls,
        walks: WalkSet,
        survey: ValueSurvey,
        targets: Starts,
        walker: Walker,
        f: BoundaryFunction,
        most_pilots: int = MAX_PILOT_WALKS,
    ) -> "ErrorBars":
        """Gather the evidence from the survey of the walks, and from new pilot walks."""
        bases, depth = [sample_of_starts(targets)], _exposure(walker, walks.starts)
        each = most_pilots
        if walks.control:
            # A fit is worst in a few small places, where none of its samples fell.
            bases.append(sample_of_starts(walks.starts, _roughness(survey.starts, depth)))
            each = int(np.clip(walks.layout.total // 32, _MIN_PILOT_WALKS, each))
        pilot_starts = pilot_starts_above(walks.domain, bases)
        count = np.full(
            len(pilot_starts), max(walker.affordable(each) * len(bases) // len(pilot_starts), 2)
        )
        pilots = live_walks(
            replace(walker, starts=pilot_starts), f, walks.channels, PILOT_WALKS, count
        )
        pilots = replace(pilots, control=walks.control)
        both = zip(survey.starts, survey_serially(pilots).starts, strict=True)
        n, _, scatter, event_size = (np.concatenate(pair) for pair in both)
        local = walks.domain.frame.to_local
        points = local(walks.domain.wrapped(np.vstack([walks.starts.centre, pilot_starts.centre])))
        exposure = np.append(depth, _exposure(walker, pilot_starts)) * np.maximum(n - 1, 0)
        evidence = [
            Evidence(points, exposure, *pair) for pair in zip(scatter.T, event_size.T, strict=True)
        ]
        pool = VariancePool(points, local(walks.domain.wrapped(targets.centre)))
        return cls(pool, evidence, _exposure(walker, targets))

    def for_values(self, estimate: Estimate) -> Estimate:
        """Return the estimate with its variance raised towards the expected one."""
        missing = self._expected(estimate.unit_variance).shortfall(
            estimate.variance, estimate.unit_variance[:, None]
        )
        return estimate._replace(variance=estimate.variance + missing)

    def for_gradient(self, gradient: Gradient, estimate: Estimate) -> Gradient:
        """Return the gradient with its variance raised too. `estimate` is the estimate of u."""
        expected = ExpectedVariance(
            *(part[..., None] for part in self._expected(estimate.unit_variance))
        )
        variance = gradient.variance * estimate.widening[..., None]
        missing = expected.shortfall(variance, gradient.unit_variance[:, None, None])
        return gradient._replace(variance=variance + missing)

    def _expected(self, unit_variance: Floats) -> ExpectedVariance:
        channels = [self.pool.expected(one, self.depth, 1 / unit_variance) for one in self.evidence]
        return ExpectedVariance(*np.stack(channels, axis=2))


def _exposure(walker: Walker, starts: Starts) -> Floats:
    return effective_depth(walker.domain, walker.dirichlet_distance(starts))


def _roughness(starts: Moments, depth: Floats) -> Floats:
    """Return √(variance/depth) at each start, summed over the channels with equal weight."""
    rate = starts.scatter / (depth * np.maximum(starts.size - 1, 1))[:, None]
    return np.asarray(np.sqrt(rate / (rate.mean(0) + 1e-300)).sum(1))
