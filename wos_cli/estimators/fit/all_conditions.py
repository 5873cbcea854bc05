"""Fitting all of an equation at once: values, fluxes, convection, interfaces and the source.

The rows of the least squares are the probes of pilot walks, with the weights that the walks give
them, and each walk's whole score. So what is made small is the variance of a walk itself.
"""

from dataclasses import dataclass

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
from wos_cli.walks.starts import Starts
from wos_cli.walks.walker import FIT_WALKS, Ends, Walker

_ROUNDS = (0.4, 0.3, 0.3)  # of the charges: the first evenly spread, the others where it fits worst
_POINT_CHARGES, _SOFT_CHARGES = {2: 240, 3: 640}, {2: 200, 3: 320}
_PROBES = 24_000  # about, for the fit itself
_HELD_BACK = 2048  # walks, in pairs from one start
_OFFSET, _SOFTNESS = 1.6, 2.0  # over the spacing of the sites
_DAMPINGS = (1e-5, 1e-7, 1e-9, 1e-11)
_ROWS = 2048


@dataclass(frozen=True)
class _Pilots:
    data: Data
    starts: Starts  # each walk's own
    ends: Ends

    def values(self, control: Control | None) -> Floats:
        return self.data.scores(self.ends.column, self.starts, control).at_start


def fit_all_conditions(
    walker: Walker, data: Data
) -> tuple[SoftCharges | Harmonic | None, Floats, Floats]:
    """The fit if it helps, what it leaves of some walks' values, and its gain by channel."""
    domain, medium = walker.domain, data.medium
    held = _pilots(walker, data, 0, max(walker.affordable(2 * _HELD_BACK), 512) // 4 * 2, 2)
    field = applied_field(domain, data)
    before = held.values(field)
    if domain.periodic:  # a charge's images would fill space
        return field, before, np.ones(data.channels)
    each = 1 + 4 * medium.has_walls + 3 * medium.has_volume
    training = _pilots(walker, data, 1, max(walker.affordable(4 * _PROBES // each) // 4, 1024), 1)
    with threadpool_limits(1):  # the same bits however many cores there are
        control = _fit_in_rounds(domain, training, held, field)
    after = held.values(control)
    gain = _walk_variance(before) / np.maximum(
        _walk_variance(after), 1e-30 * before.var(0) + 1e-300
    )
    return (control, after, gain) if gain.prod() > 1.25 else (field, before, np.ones_like(gain))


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
    domain: Domain, training: _Pilots, held: _Pilots, field: Control | None
) -> SoftCharges:
    medium, frame, d = training.data.medium, domain.frame, domain.dimension
    probes = Probes.joined(training.data.probes(training.ends.column, for_a_fit=True))
    probes = probes.take(np.argsort(probes.walk, kind="stable"))
    finite = probes.take(np.isfinite(probes.points[:, 0]))
    near = domain.nearest(finite.points, medium.skin)
    outer = (near.element >= 0) & (finite.c == 0)
    on_the_boundary = _Sites(domain, finite.take(outer), _POINT_CHARGES[d])
    # In open space the tail of a soft charge's bump would lie where no walk gathers it.
    inner = _Sites(domain, finite.take(finite.c != 0), _SOFT_CHARGES[d] * (not domain.is_open))
    charges, control = np.empty((0, 4)), None
    for share in _ROUNDS:
        sites, apart = on_the_boundary.more(share, control)
        offsets = np.maximum(_OFFSET * apart * frame.scale, 16 * medium.skin)
        places = on_the_boundary.probes.points[sites]
        behind = charges_behind(domain, places, near.element[outer][sites], offsets)[0]
        sites, apart = inner.more(share, control)
        soft = np.column_stack(
            [frame.to_local(inner.probes.points[sites]), (_SOFTNESS * apart) ** 2]
        )
        charges = np.vstack(
            [charges, np.pad(frame.to_local(behind), [(0, 0), (0, 1)]), soft[apart > 0]]
        )
        control = _best_strengths(charges, probes, held, field)
    assert control
    return control


def _best_strengths(
    charges: Floats, probes: Probes, held: _Pilots, field: Control | None
) -> SoftCharges:
    """Damped least squares, with the damping that does best on the walks that were held back."""
    medium = held.data.medium
    domain, free = medium.domain, _free_polynomials(held.data)
    neutral = domain.is_open and domain.dimension == 2 and len(charges)
    size, given = len(charges) + len(free), residual(probes, field)
    gram, moments = np.zeros((size, size)), np.zeros((size, given.shape[1]))
    # The constant is taken out first, so that damping does not depend on where zero lies.
    level = probes.a @ given / (probes.a @ probes.a + 1e-300)
    given = given - np.outer(probes.a, level)
    cuts = np.unique(np.searchsorted(probes.walk, probes.walk[::_ROWS]))
    for begin, end in zip(cuts, [*cuts[1:], len(given)], strict=True):
        some = probes.take(slice(begin, end))
        table = responses(domain.frame, charges, some)
        table = np.vstack(
            [table - table.mean(0) if neutral else table, free @ monomials(domain.frame, some)]
        )
        walks = np.flatnonzero(np.diff(some.walk, prepend=-1))
        table = np.hstack([table, np.add.reduceat(table, walks, axis=1)])
        gram += table @ table.T
        moments += table @ np.vstack([given[begin:end], np.add.reduceat(given[begin:end], walks)])
    penalty = np.diag(gram) * np.r_[np.ones(len(charges)), np.full(len(free), 1e-3)] + 1e-300

    def solved(damping: float) -> SoftCharges:
        weights = np.linalg.solve(gram + np.diag(damping * penalty), moments)
        strengths, polynomial = weights[: len(charges)], free.T @ weights[len(charges) :]
        polynomial[0] += level
        if field:
            polynomial[1:4] += field.gradient(domain.frame.origin[None])[0].T * domain.frame.scale
        strengths = strengths - strengths.mean(0) if neutral else strengths
        return SoftCharges(domain.frame, charges, np.ascontiguousarray(strengths.T), polynomial)

    def misfit(control: SoftCharges) -> float:
        return float(np.log(_walk_variance(held.values(control)) + 1e-300).sum())

    return min(map(solved, _DAMPINGS), key=misfit)


def _free_polynomials(data: Data) -> Floats:
    """As rows of coefficients. One that is not harmonic needs walks that sample the volume."""
    domain, each = data.medium.domain, np.eye(MONOMIALS)
    if domain.is_open:
        return each[:1]
    plane = [*each[[0, 1, 2, 4]], each[7] - each[8], *each[7 : 7 + data.medium.has_volume]]
    return np.array(
        plane if domain.dimension == 2 else [*plane, *each[[3, 5, 6]], each[7] - each[9]]
    )
