"""Fitting a harmonic function to the boundary values, by the method of fundamental solutions.

The samples are the ends of pilot walks, which are independent of the recorded ones and land where
those do. Some are held back, to choose the damping and to see whether the fit helps at all.
"""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from wos_cli.arrays import Floats, Ints
from wos_cli.estimators.applied_field import applied_field
from wos_cli.estimators.fit.charge_sites import charges_behind, spread_out
from wos_cli.estimators.fit.charges import Harmonic
from wos_cli.estimators.fit.least_squares import Samples, best_strengths
from wos_cli.estimators.live_walks import Boundary
from wos_cli.geometry.domain import Domain
from wos_cli.walks.far_starts import drawn_in
from wos_cli.walks.walker import FIT_WALKS, Walker

# Charges by dimension, in rounds: the first evenly spread, the others where the fit is poor.
_CHARGES = {2: (96, 96, 96), 3: (240, 160, 160)}
_SAMPLES = {2: 18_432, 3: 14_336}
_HELD_BACK = 4096  # of those, in pairs from one start
_NEAREST = 1e-9  # that a charge may be to the boundary, over the diagonal
_OFFSET = 1.4  # of a charge behind the boundary, over the spacing of the sites


@dataclass(frozen=True)
class Fit:
    control: Harmonic | None  # None where no fit is valid, or none helps
    centre: Floats  # the mean of f − h, for each channel
    scale: Floats  # its largest distance from that, or 1
    gain: Floats  # the variance of a walk, over its variance with the fit


def fit_boundary(walker: Walker, boundary: Boundary) -> Fit:
    """In open space the linear term is not fitted: it is the applied field."""
    walker = replace(walker, starts=drawn_in(walker.domain, walker.starts))
    if not (field := applied_field(walker.domain, boundary)):
        return _fit_to(walker, boundary)
    fit = _fit_to(walker, lambda points, elements: boundary(points, elements) - field(points))
    return replace(fit, control=replace(fit.control or field, slope=field.slope))


def _fit_to(walker: Walker, boundary: Boundary) -> Fit:
    domain = walker.domain
    samples = _samples(walker.as_pilot(), boundary)
    held, training = samples[:_HELD_BACK], samples[_HELD_BACK:]
    control = None
    # A charge's images would fill space, so no sum of charges is harmonic across a periodic wall.
    if not domain.periodic:
        with threadpool_limits(1):  # the same bits however many cores there are
            control = _fit_in_rounds(
                domain, max(walker.epsilon, _NEAREST * domain.diagonal), training, held
            )
    before = _walk_variance(held.values)
    after = _walk_variance(held.values - control(held.points)) if control else before
    helps = after < 0.8 * before
    if control and helps.any():
        control = replace(
            control, strengths=control.strengths * helps[:, None], slope=control.slope * helps
        )
    else:
        control = None
    residual = samples.values - control(samples.points) if control else samples.values
    centre = residual[0] + (residual - residual[0]).mean(0)
    gain = np.where(helps, before / np.maximum(after, 1e-30 * before + 1e-300), 1.0)
    scale = np.abs(residual - centre).max(0)
    return Fit(control, centre, np.where(scale > 0, scale, 1.0), gain)


def _samples(walker: Walker, boundary: Boundary) -> Samples:
    """The ends of pilot walks from random starts; the first `_HELD_BACK` are in pairs."""
    count = _SAMPLES[walker.domain.dimension]
    start = np.random.default_rng([walker.seed, 0]).integers(len(walker.starts), size=count)
    start[1:_HELD_BACK:2] = start[:_HELD_BACK:2]
    ends = walker.walk(start, FIT_WALKS + np.arange(count))
    return Samples(ends.end, ends.element, boundary(ends.end, ends.element))


def _walk_variance(paired: Floats) -> Floats:
    return np.asarray(np.mean((paired[::2] - paired[1::2]) ** 2, axis=0) / 2)


def _fit_in_rounds(domain: Domain, epsilon: float, training: Samples, held: Samples) -> Harmonic:
    local = domain.frame.to_local(training.points)
    landed = training.elements != domain.infinity
    spacing, need = np.full(len(local), 4.0), 1.0 * landed
    charges, clearances = _hole_centres(domain)
    for count in _CHARGES[domain.dimension]:
        sites = spread_out(local, need, spacing, count)
        apart = _site_spacing(local, spacing, sites) * domain.frame.scale
        offsets = np.maximum(_OFFSET * apart, 4 * epsilon)
        places, elements = training.points[sites], training.elements[sites]
        more, clearance = charges_behind(domain, places, elements, offsets)
        clear = clearance > epsilon
        charges = np.vstack([charges, more[clear]])
        clearances = np.append(clearances, clearance[clear])
        control = best_strengths(domain, charges, clearances, training, held)
        misfit = (training.values - control(training.points)) / (training.values.std(0) + 1e-300)
        need = np.linalg.norm(misfit, axis=1) * landed
    return control


def _hole_centres(domain: Domain) -> tuple[Floats, Floats]:
    """A small hole's field is mostly that of one charge at its centre, if that lies in it."""
    boxes = np.array([hole.bounds for hole in domain.bodies[1:]]).reshape(-1, 2, domain.dimension)
    widths = (boxes[:, 1] - boxes[:, 0]).min(1)
    largest = np.argsort(-widths, kind="stable")[: _CHARGES[domain.dimension][0]]
    centres = boxes[largest].mean(1)
    clearance = domain.nearest(centres).distance
    clear = ~domain.contains(centres) & (clearance > 0.05 * widths[largest])
    return centres[clear], clearance[clear]


def _site_spacing(local: Floats, spacing: Floats, sites: Ints) -> Floats:
    """The distance from each new site to its second nearest, old or new."""
    every = local[spacing == 0]
    distances = np.sort(np.linalg.norm(local[sites, None] - every, axis=2), axis=1)
    return distances[:, min(2, len(every) - 1)]
