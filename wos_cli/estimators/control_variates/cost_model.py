"""The cost model, which prices a fit and the walks that it leaves to be made.

Costs are modelled, in nanoseconds on a typical core. Nothing is timed, so the same problem always
gets the same fit.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.channels import FEW_CHANNELS
from wos_cli.estimators.control_variates.far_field import (
    CHARGES_PER_BOX,
    CHECK_POINTS,
    PROXY_CHARGES,
)
from wos_cli.runtime.arrays import Floats
from wos_cli.walks.spheres.walker import Walker
from wos_cli.walks.starts import Starts

# The fewest walks in a run to a tolerance. Heuristic; the error bars need some walks to work from.
_MIN_TOTAL_WALKS = 8192
_MIN_WALKS_PER_START = 4

_MAX_ALLOCATION_GAIN = 2.8  # heuristic: the most that planning gains over equal walk counts
MAX_DIRECT_SOLVE = {2: 1200, 3: 480}  # charges; a larger 3D Dirichlet fit is solved in patches

# Rough costs in nanoseconds, for Walk on Spheres. They affect only the size of the fit.
_WALK_COST = 2200.0  # to make one walk and reuse it
_PAIR_COST = {"float32": 0.25, "3D": 1.0, "2D": 2.0}  # to evaluate one charge at one point
_MIN_FIT_BUDGET = 1.6e8  # what a whole fit may cost, however few the walks

# The same for Walk on Stars, some of them by dimension.
_STEP_COST = {2: 200.0, 3: 500.0}  # one step of a walk
_ROW_COST = 800.0  # one collocation row of a walk, without the control variate
_CHARGE_COST = {2: 1.3, 3: 0.8}  # one charge at one row
_SINGULARITY_COST = {2: 60.0, 3: 4.0}  # one edge singularity at one row
# These three were measured with 1,024 channels on a square that has one wall.
_VALUE_COST = 60.0  # one channel's data at one row
_PRODUCT_COST = 0.05  # one function for one channel, within a matrix product
_ROWS_PER_FUNCTION = 50  # the rows that a round visits, in all of its passes
_MIN_ROUND_BUDGET = 5e8  # what a round may cost, however few the walks
# The predicted walks are too few by about this factor. The residual is greatest near walls, where
# few walks are shared.
_WALKS_CORRECTION = 2.5


class Demand(NamedTuple):
    """The work that a fit is to serve: a tolerance to reach, or else a fixed number of walks."""

    walks: int = 0  # the total; with a tolerance, the upper limit on it
    tolerance: float = 0.0  # 0 if the number of walks is fixed


class Stage(NamedTuple):
    """The state of a fit after one round of growth, either measured or predicted."""

    size: int  # the number of point charges that was asked for
    variance: float  # the per-walk variance, in the worst channel
    charges: int  # point charges and soft charges
    singularities: int = 0
    single_precision: bool = False
    is_last: bool = False  # whether the fit cannot grow, or need not

    @property
    def functions(self) -> int:
        return self.charges + self.singularities

    def grown(self, size: int, order: float) -> "Stage":
        """Return the stage predicted at another size, if the variance falls as 1/size^order."""
        return self._replace(
            size=size,
            variance=self.variance * (self.size / size) ** order,
            charges=self.charges * size // self.size,
            singularities=self.singularities * size // self.size,
        )


def fewest_walks(starts: int, walker: Walker | None = None) -> int:
    """Return the fewest walks that each start gets in a run to a tolerance."""
    total = _MIN_TOTAL_WALKS
    if walker:
        total = max(walker.affordable(total), total // 8)
    return max(_MIN_WALKS_PER_START, total // starts)


def far_field_pays(size: int, walks: float) -> bool:
    """Return whether `FarField` saves more than it takes to build, in charge evaluations."""
    setup = size / CHARGES_PER_BOX * (CHECK_POINTS * size + 4e5)
    return bool(walks * (size - _far_field_cost(size)) > setup)


def _far_field_cost(size: int) -> float:
    """Return the cost of one boundary point with `FarField`, in charge evaluations."""
    return float(3.3 * size ** (2 / 3) + PROXY_CHARGES + 300)


@dataclass(frozen=True)
class CostModel:
    """The walks that one demand needs on one set of starts. `Prices` turns them into time."""

    demand: Demand
    starts: int
    overlap: float  # the effective number of starts whose walks reach a typical point
    dimension: int
    channels: int

    @classmethod
    def of(cls, demand: Demand, starts: Starts, channels: int) -> "CostModel":
        return cls(demand, len(starts), _overlap(starts), starts.centre.shape[1], channels)

    def walks_needed(self, variance: float) -> float:
        """Return the walks needed at this per-walk variance, ignoring `max_walks`."""
        if not self.demand.tolerance:
            return float(self.demand.walks)
        # Python's floats overflow to infinity in silence, as they may with a minute tolerance.
        ratio = min(math.sqrt(variance) / float(self.demand.tolerance), 1e20)
        # Where spheres overlap, walks can be shared out to advantage, and most targets lie deep.
        effective = self.overlap * min(self.overlap**2, _MAX_ALLOCATION_GAIN)
        return self.starts * max(ratio**2 / effective, fewest_walks(self.starts))

    def is_met(self, variance: float) -> bool:
        """Return whether the fewest walks that any run makes would reach the tolerance."""
        if not self.demand.tolerance:
            return False
        return self.walks_needed(variance) <= self.walks_needed(0)

    def expected_error(self, variances: Floats) -> Floats:
        """Return the standard error to expect in each channel, or 0 if the demand has no walks."""
        if not self.demand.walks:
            return 0 * variances
        walks = np.minimum([self.walks_needed(one) for one in variances], self.demand.walks)
        return np.asarray(np.sqrt(variances * self.starts / (self.overlap * walks)))


@dataclass(frozen=True)
class Prices(ABC):
    """The modelled times of walking and of fitting, for one kind of walk."""

    costs: CostModel

    def all_walks(self, stage: Stage) -> float:
        """Return the cost of the walks with this fit.

        If their number is fixed, return cost × variance, which is in proportion to the cost of
        reaching any given error.
        """
        costs = self.costs
        walks = costs.walks_needed(stage.variance) if costs.demand.tolerance else stage.variance
        return walks * self.one_walk(stage)

    @abstractmethod
    def one_walk(self, stage: Stage) -> float:
        """Return the cost of making one walk and scoring it with this fit."""

    @abstractmethod
    def one_round(self, stage: Stage) -> float:
        """Return the cost of the round that brings the fit to this stage."""

    @abstractmethod
    def round_budget(self, stage: Stage) -> float:
        """Return the most that the round after this stage may cost."""


class SpherePrices(Prices):
    """The prices for Walk on Spheres, which evaluates g once for each walk."""

    def one_walk(self, stage: Stage) -> float:
        kernel = "float32" if stage.single_precision else f"{self.costs.dimension}D"
        pair = _PAIR_COST[kernel] + 0.05 * (self.costs.channels - 1)
        walks = self.costs.walks_needed(stage.variance)
        far_field = stage.single_precision and far_field_pays(stage.size, walks)
        return _WALK_COST + pair * (_far_field_cost(stage.size) if far_field else stage.size)

    def one_round(self, stage: Stage) -> float:
        size = stage.size
        if size <= MAX_DIRECT_SOLVE[self.costs.dimension]:
            return size * (1.5e5 + size * (450 + 0.5 * size))
        return size * (6e4 + size * (4 + 2 * self.costs.channels))

    def round_budget(self, stage: Stage) -> float:
        return max(_MIN_FIT_BUDGET, _WALK_COST * self.costs.demand.walks) / 2


@dataclass(frozen=True)
class StarPrices(Prices):
    """The prices for Walk on Stars, which evaluates g at each of a walk's collocation rows."""

    steps: float  # the mean steps in a walk
    rows: float  # the mean collocation rows in a walk

    def all_walks(self, stage: Stage) -> float:
        return _WALKS_CORRECTION * super().all_walks(stage)

    def one_walk(self, stage: Stage) -> float:
        d = self.costs.dimension
        charges = min(self.costs.channels, FEW_CHANNELS) * stage.charges * _CHARGE_COST[d]
        row = _ROW_COST + charges + stage.singularities * _SINGULARITY_COST[d]
        row += self._further_channels(stage)
        return self.steps * _STEP_COST[d] + self.rows * row

    def one_round(self, stage: Stage) -> float:
        solving = stage.functions * (2e5 + stage.functions * (300 + 0.2 * stage.functions))
        return solving + _ROWS_PER_FUNCTION * stage.functions * self._further_channels(stage)

    def _further_channels(self, stage: Stage) -> float:
        """Return the cost, at one row, of the channels beyond the first few."""
        further = max(self.costs.channels - FEW_CHANNELS, 0)
        return further * (_VALUE_COST + _PRODUCT_COST * stage.functions)

    def round_budget(self, stage: Stage) -> float:
        return max(_MIN_ROUND_BUDGET, self.costs.demand.walks * self.one_walk(stage))


def _overlap(starts: Starts) -> float:
    """Return Σ 1/E[k²] over the spheres that hold a start, as a geometric mean over a few starts.

    If there are very many spheres, the sum is scaled up from a random subset of them.
    """
    rng, dimension = np.random.default_rng(0), starts.centre.shape[1]
    others = rng.permutation(len(starts))[: 1 << 15]
    others = others[starts.radius[others] > 0]  # a start with no sphere shares no walks
    if not len(others):
        return 1.0
    axes, scale = starts.centre[others].T.copy(), starts.radius[others] ** -2.0
    effective = []
    for place in starts.centre[others[:24]]:
        rho2 = np.square(axes - place[:, None]).sum(0) * scale
        rho2 = rho2[rho2 < 1]
        total = ((1 - rho2) ** (dimension - 1) / (1 + rho2)).sum()
        effective.append(1 + (total - 1) * len(starts) / len(others))
    return float(np.exp(np.log(effective).mean()))
