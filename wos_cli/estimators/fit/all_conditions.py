"""Fitting all of an equation at once: values, fluxes, convection, interfaces and the source.

The rows of the least squares are the probes of pilot walks, with the weights that the walks give
them, and each walk's whole score. So what is made small is the variance of a walk itself.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from wos_cli.arrays import Floats, Ints
from wos_cli.estimators.applied_field import applied_field
from wos_cli.estimators.fit.charge_sites import charges_behind
from wos_cli.estimators.fit.charges import Harmonic
from wos_cli.estimators.fit.neighbours import spread_out
from wos_cli.estimators.fit.soft_charges import MONOMIALS, SoftCharges, monomials, responses
from wos_cli.estimators.scores import Control, Data, Probes, residual
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.measures import areas, norms
from wos_cli.walks.starts import Starts
from wos_cli.walks.walker import FIT_WALKS, Ends, Walker

_ROUNDS = (0.4, 0.3, 0.3)  # of the charges: the first evenly spread, the others where it fits worst
_POINT_CHARGES, _SOFT_CHARGES = {2: 160, 3: 560}, {2: 140, 3: 280}
_SIZES = (1.0, 2.6)  # times those
_WORTH_MORE = 1 << 20  # short walks, which take several times as long as the next size would
_PROBES = 16_000  # about, for the fit itself
_HELD_BACK = 2048  # walks, in pairs from one start
_FEWEST_WALKS = 384
_OFFSET, _SOFTNESS = 1.6, 2.0  # over the spacing of the sites
_DAMPINGS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-7, 1e-9, 1e-11)
_GUARDS = 12  # probes round each charge
_ROWS = 2048


@dataclass(frozen=True)
class _Pilots:
    data: Data
    starts: Starts  # each walk's own
    ends: Ends

    def values(self, control: Control | None) -> Floats:
        return self.data.scores(self.ends.column, self.starts, control).at_start


def fit_all_conditions(
    walker: Walker, data: Data, walks_for: Callable[[float], float] | None = None
) -> tuple[SoftCharges | Harmonic | None, Floats, Floats]:
    """The fit if it helps, what it leaves of some walks' values, and its gain by channel.

    `walks_for` a variance says how many will be made. If they would take long, the fit grows.
    """
    domain, medium = walker.domain, data.medium
    held = _pilots(walker, data, 0, max(walker.affordable(_HELD_BACK), _FEWEST_WALKS) // 2 * 2, 2)
    field = applied_field(domain, data)
    before = held.values(field)
    best: tuple[SoftCharges | Harmonic | None, Floats, Floats] = (
        field,
        before,
        np.ones(data.channels),
    )
    each = 1 + (medium.wall_samples + medium.volume_samples) // 2
    walks = max(min(_PROBES // each, walker.affordable(4 * _PROBES)), _FEWEST_WALKS)
    # A charge's images would fill space, so no sum of charges is harmonic across a periodic wall.
    for batch, size in enumerate(() if domain.periodic else _SIZES, 1):
        training = _pilots(walker, data, batch, int(size * walks), 1)
        with threadpool_limits(1):  # the same bits however many cores there are
            control = _fit_in_rounds(training, held, field, size)
        after, floor = held.values(control), 1e-30 * before.var(0) + 1e-300
        gain = _walk_variance(before) / np.maximum(_walk_variance(after), floor)
        # What a poor fit leaves has heavy tails, which so few walks flatter.
        if gain.prod() < max(1.25 * best[2].prod(), 2):
            break
        best = control, after, gain
        if not walks_for or walks_for(after.var(0).max()) < walker.affordable(
            int(size * _WORTH_MORE)
        ):
            break
    return best


def _pilots(walker: Walker, data: Data, batch: int, count: int, repeats: int) -> _Pilots:
    rng = np.random.default_rng([walker.seed, batch])
    start = rng.integers(len(walker.starts), size=count // repeats).repeat(repeats)
    ends = walker.walk(start, FIT_WALKS + (batch << 32) + np.arange(len(start)))
    return _Pilots(data, Starts(walker.starts.centre[start], walker.starts.radius[start]), ends)


def _walk_variance(paired: Floats) -> Floats:
    return np.asarray(np.mean((paired[::2] - paired[1::2]) ** 2, axis=0) / 2)


class _Sites:
    """Places for charges among some probes, chosen round by round."""

    def __init__(self, domain: Domain, probes: Probes, total: int) -> None:
        self.probes, self._total = probes, min(total, len(probes.a) // 12)
        self._local = domain.frame.to_local(probes.points)
        self._spacing = np.full(len(probes.a), 4.0)

    def more(self, share: float, control: Control | None) -> tuple[Ints, Floats]:
        """Indices of the probes, and the distance from each to its second nearest site."""
        need = np.ones(len(self._local))
        if control and len(need):
            misfit = np.abs(residual(self.probes, control))
            need = np.sqrt((misfit / (misfit.mean(0) + 1e-300)).sum(1))
        sites = spread_out(self._local, need, self._spacing, int(share * self._total))
        every = self._local[self._spacing == 0]
        apart = np.sort(np.linalg.norm(self._local[sites, None] - every, axis=2), axis=1)
        return sites, apart[:, min(2, len(every) - 1)] if len(sites) else np.empty(0)


def _fit_in_rounds(
    training: _Pilots, held: _Pilots, field: Control | None, size: float
) -> SoftCharges:
    medium, domain = training.data.medium, training.data.medium.domain
    frame, d = domain.frame, domain.dimension
    ends, *others = training.data.probes(training.ends.column, for_a_fit=True)
    weights = _Weights.of(Probes.joined(others))
    rows, probes = (
        Probes.joined([ends, *map(weights.evened, others)]),
        Probes.joined([ends, *others]),
    )
    probes = probes.take(np.argsort(probes.walk, kind="stable"))
    finite = rows.take(np.isfinite(rows.points[:, 0]))
    near = domain.nearest(finite.points, medium.skin)
    outer = (near.element >= 0) & (finite.c == 0)
    on_the_boundary = _Sites(domain, finite.take(outer), int(size * _POINT_CHARGES[d]))
    # In open space the tail of a soft charge's bump would lie where no walk gathers it.
    inner = _Sites(
        domain, finite.take(finite.c != 0), int(size * _SOFT_CHARGES[d]) * (not domain.is_open)
    )
    charges, control = np.empty((0, 4)), None
    for share in _ROUNDS:
        sites, apart = on_the_boundary.more(share, control)
        offsets = np.maximum(_OFFSET * apart * frame.scale, 16 * medium.skin)
        places = on_the_boundary.probes.points[sites]
        behind, clearance = charges_behind(domain, places, near.element[outer][sites], offsets)
        rows = Probes.joined([rows, _guards(training.data, behind, clearance, weights)])
        sites, apart = inner.more(share, control)
        soft = np.column_stack(
            [frame.to_local(inner.probes.points[sites]), (_SOFTNESS * apart) ** 2]
        )
        charges = np.vstack(
            [charges, np.pad(frame.to_local(behind), [(0, 0), (0, 1)]), soft[apart > 0]]
        )
        control = _best_strengths(charges, probes, rows, held, field)
    assert control
    return control


class _Weights(NamedTuple):
    """Of the walks' probes on heated walls, and on other surfaces: how many, and how heavy."""

    number: Floats
    typical: Floats

    @classmethod
    def of(cls, probes: Probes) -> "_Weights":
        size, heated = norms(probes.b), _is_heated(probes)
        number = np.bincount(heated, size > 0, 2).astype(float)
        return cls(number, np.sqrt(np.bincount(heated, size**2, 2) / number.clip(1)))

    def evened(self, probes: Probes) -> Probes:
        """With the typical weight for each. Chance weights would waste most of them."""
        size = norms(probes.b)
        typical = self.typical[_is_heated(probes)]
        return probes.scaled(np.where(size > 0, typical / size.clip(1e-300), 1))


def _is_heated(probes: Probes) -> Ints:
    return np.asarray((probes.a == 0) & probes.b.any(1) & probes.data.any(1), np.int64)


def _guards(data: Data, charges: Floats, clearance: Floats, weights: _Weights) -> Probes:
    """Probes on the walls round each charge, which no walk may yet have been near enough to check.

    They count as the walks' own probes would on that much of the boundary.
    """
    medium, domain = data.medium, data.medium.domain
    reach = 1.5 * clearance.repeat(_GUARDS)
    scatter = np.random.default_rng(0).normal(size=(len(reach), domain.dimension))
    _, points, element = domain.nearest(charges.repeat(_GUARDS, axis=0) + scatter * reach[:, None])
    kept = ~(medium.stiff | medium.heated)[element]
    kept[kept] = domain.contains(points[kept] - medium.skin * medium.normals[element[kept]])
    share = (2 * reach[kept]) ** (domain.dimension - 1) / areas(domain.facets).sum()
    guards = weights.evened(data.on_surfaces(points[kept], element[kept], np.ones(len(share))))
    return guards.scaled(np.sqrt(np.minimum(share * weights.number[0] / _GUARDS, 1)))


class _NormalEquations:
    """For the strengths of some charges, and then of the polynomials that are free."""

    def __init__(self, data: Data, charges: Floats, field: Control | None, level: Floats) -> None:
        self._domain, self._charges = data.medium.domain, charges
        self._free, self._field, self._level = _free_polynomials(data), field, level
        size = len(charges) + len(self._free)
        self._gram, self._moments = np.zeros((size, size)), np.zeros((size, data.channels))

    def add(self, probes: Probes, by_walk: bool) -> None:
        """A row for each probe, or for each walk."""
        cuts = np.arange(0, len(probes.a), _ROWS)
        cuts = np.unique(np.searchsorted(probes.walk, probes.walk[cuts])) if by_walk else cuts
        for begin, end in itertools.pairwise([*cuts, len(probes.a)]):
            some, frame = probes.take(slice(begin, end)), self._domain.frame
            table = self._bounded(responses(frame, self._charges, some))
            table = np.vstack([table, self._free @ monomials(frame, some)])
            given = residual(some, self._field) - np.outer(some.a, self._level)
            if by_walk:
                walks = np.flatnonzero(np.diff(some.walk, prepend=-1))
                table, given = np.add.reduceat(table, walks, axis=1), np.add.reduceat(given, walks)
            self._gram += table @ table.T
            self._moments += table @ given

    def solved(self, damping: float) -> SoftCharges:
        frame, count = self._domain.frame, len(self._charges)
        penalty = np.diag(self._gram) * np.r_[np.ones(count), np.full(len(self._free), 1e-3)]
        weights = np.linalg.solve(self._gram + np.diag(damping * penalty + 1e-300), self._moments)
        polynomial = self._free.T @ weights[count:]
        polynomial[0] += self._level
        if self._field:
            polynomial[1:4] += self._field.gradient(frame.origin[None])[0].T * frame.scale
        strengths = np.ascontiguousarray(self._bounded(weights[:count]).T)
        return SoftCharges(frame, self._charges, strengths, polynomial)

    def _bounded(self, by_charge: Floats) -> Floats:
        """In the open plane the charges must sum to zero, or h would grow without bound."""
        neutral = self._domain.is_open and self._domain.dimension == 2 and len(by_charge)
        return by_charge - by_charge.mean(0) if neutral else by_charge


def _best_strengths(
    charges: Floats, probes: Probes, rows: Probes, held: _Pilots, field: Control | None
) -> SoftCharges:
    """Damped least squares, with the damping that does best on the walks that were held back."""
    # The constant is taken out first, so that damping does not depend on where zero lies.
    level = probes.a @ residual(probes, field) / (probes.a @ probes.a + 1e-300)
    equations = _NormalEquations(held.data, charges, field, level)
    equations.add(probes, by_walk=True)
    equations.add(rows, by_walk=False)

    def misfit(control: SoftCharges) -> float:
        return float(np.log(_walk_variance(held.values(control)) + 1e-300).sum())

    return min(map(equations.solved, _DAMPINGS), key=misfit)


def _free_polynomials(data: Data) -> Floats:
    """As rows of coefficients. One that is not harmonic needs walks that sample the volume."""
    domain, each = data.medium.domain, np.eye(MONOMIALS)
    if domain.is_open:
        return each[:1]
    plane = [*each[[0, 1, 2, 4]], each[7] - each[8], *each[7 : 7 + data.medium.has_volume]]
    return np.array(
        plane if domain.dimension == 2 else [*plane, *each[[3, 5, 6]], each[7] - each[9]]
    )
