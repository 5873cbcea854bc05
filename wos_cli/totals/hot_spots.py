"""Importance sampling of a concentrated source, which uniform points would miss."""

from dataclasses import dataclass

import numpy as np

from wos_cli.runtime.arrays import Floats
from wos_cli.walks.medium import Medium


@dataclass(frozen=True)
class HotSpotSampler:
    """A sampler of the source's hot spots. False if there are none."""

    medium: Medium

    def __bool__(self) -> bool:
        return bool(self.medium.hot_spots and self.medium.hot_spots.share.any())

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        assert self.medium.hot_spots
        low, high, share = self.medium.hot_spots
        box = rng.choice(len(share), count, p=share / share.sum())
        return rng.uniform(low[box], high[box])

    def density(self, points: Floats) -> Floats:
        """Return the probability density of `draw` at each point, or 0 with no hot spots."""
        from wos_cli.walks.stars.flat_medium import hot_spot_sampler
        from wos_cli.walks.stars.samples import hot_spot_densities, hot_spot_scratch

        domain, density = self.medium.domain, np.zeros(len(points))
        if self:
            spots, local = (
                hot_spot_sampler(self.medium),
                domain.frame.to_local(points),
            )
            hot_spot_densities(spots, local, hot_spot_scratch(spots), density)
        return np.asarray(density / domain.frame.scale**domain.dimension)
