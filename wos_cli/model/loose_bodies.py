"""The leaving out of loose bodies, such as the stray grains of a porous sample.

A loose body has no unique solution (see `uniqueness`). If no flux or source acts on it, it carries
no flow and affects nothing else. It is then taken out of the domain by a hole that has no surface
of its own, so no element changes its number, and no solver needs to know of it.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from wos_cli.errors import InputError
from wos_cli.geometry.domain import Domain, facet_index
from wos_cli.geometry.graph import sums_by_label
from wos_cli.geometry.measures import areas, enclosed_volume, unit_normals
from wos_cli.geometry.shapes import AXES, LEFT_OUT, Body
from wos_cli.geometry.solid import Solid
from wos_cli.model.boundary_values import point_text
from wos_cli.model.definition import Model
from wos_cli.model.uniqueness import NOT_UNIQUE, REMEDY, Components, components_if_loose, probe_step
from wos_cli.runtime.arrays import Bools, Floats
from wos_cli.runtime.phrases import percent
from wos_cli.spec.language.expression import Expression
from wos_cli.spec.language.intervals import Interval, bounds

# The share of a component's area that may seem to be on the wrong side of the hole's surface.
# Slivers cause a little, and a surface that is not closed causes much more.
_MAX_MISMATCH = 0.01
# Bounds on the time that the search for a source takes. What it misses changes no result.
_MAX_BOXES = 1 << 17
_MAX_LEVELS = 30

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _LooseBodies(Body):
    """A hole that fills the loose bodies."""

    shape: Solid
    count: int = 0


def loose_body_count(domain: Domain) -> int:
    """Return the number of bodies that `without_loose_bodies` has left out of a domain."""
    return sum(body.count for body in domain.bodies if isinstance(body, _LooseBodies))


def without_loose_bodies(model: Model) -> Model:
    """Return the model less its loose bodies, with a warning. Refuse one with a flux or source."""
    if not (found := components_if_loose(model)):
        return model
    domain, hole = model.domain, _hole_for(model.domain, found)
    first = found.pieces[found.is_loose & found.in_domain][0].mean(0)
    if found.is_loose[found.in_domain].all() or not _fills_just_the_loose(hole, found):
        raise InputError(
            f"the separate body at {point_text(first)} has {NOT_UNIQUE}. {REMEDY}", ("boundary",)
        )
    places = {"flux": _flux_on(model, found), "source": _source_in(model, found, hole)}
    for load, place in places.items():
        if place is not None:
            raise InputError(
                f"the separate body at {point_text(place)} has a {load} but {NOT_UNIQUE}. {REMEDY}",
                ("boundary",),
            )
    log.warning("%s", note := _note(domain, found, hole, point_text(first)))
    hole = replace(hole, shape=replace(hole.shape, notes=(note,)))
    domain = replace(domain, bodies=(*domain.bodies, hole))
    return Model.of(model.spec, domain, model.materials.regions)


def _hole_for(domain: Domain, found: Components) -> _LooseBodies:
    hull, step = np.vstack([found.pieces[found.is_loose], found.periodic_faces]), probe_step(domain)
    for axis in domain.periodic:  # a target on a periodic face must be inside
        for side, sign in zip(domain.bounds, (-1, 1), strict=True):
            hull[..., axis] += sign * step * (np.abs(hull[..., axis] - side[axis]) < step)
    count = len(np.unique(found.component[found.is_loose]))
    return _LooseBodies(LEFT_OUT, "", Solid(hull[:0], hull, np.zeros(0, np.int32)), count=count)


def _fills_just_the_loose(hole: Body, found: Components) -> bool:
    """Return whether the hole has the loose bodies inside it, and the other components outside."""
    area = areas(found.pieces) * found.in_domain
    wrong = area * (hole.contains(found.beside) != found.is_loose)
    totals = [sums_by_label(found.component, each) for each in (wrong, area)]
    return bool((totals[0] <= _MAX_MISMATCH * totals[1]).all())


def _note(domain: Domain, found: Components, hole: _LooseBodies, place: str) -> str:
    area = areas(found.pieces)
    measures = ("area", "boundary") if domain.dimension == 2 else ("volume", "surface")
    size = (
        f"{measures[0]} {enclosed_volume(hole.shape.hull):.3g}, and "
        f"{percent(area[found.is_loose].sum() / area.sum())} of the {measures[1]}"
    )
    if hole.count == 1:
        which, it = f"The loose body at {place} is left out ({size}). It has", "it"
    else:
        which = f"{hole.count:,} loose bodies are left out ({size}); one is at {place}. They have"
        it = "them"
    return (
        f"{which} no fixed value, convection, flux or source, so nothing flows through {it}, and u "
        "has no value there."
    )


def _may_be_nonzero(expression: Expression, variables: dict[str, Interval], cells: int) -> Bools:
    """Return whether bounds on an expression allow it to differ from 0 in each of some cells."""
    if expression.is_function:
        return np.ones(cells, bool)
    unbounded = dict.fromkeys(
        expression.variables, Interval(*np.reshape([-np.inf, np.inf], (2, 1, 1)))
    )
    return np.broadcast_to(bounds(expression, unbounded | variables).may_hold[0], cells)


def _flux_on(model: Model, found: Components) -> Floats | None:
    """Return a place at which a loose body may have a flux, or None. A function is only sampled."""
    chosen = found.is_loose & model.conditions.has_flux[found.elements]
    pieces, elements = found.pieces[chosen], found.elements[chosen]
    if not len(pieces):
        return None
    variables, centres = {}, pieces.mean(1)
    for name, corners, normal in zip(AXES, pieces.T, unit_normals(pieces).T, strict=False):
        variables[name] = Interval(corners, corners)
        variables[f"n{name}"] = Interval(normal[None], normal[None])
    has_flux = model.boundary_values.unchecked(centres, elements).any(1)
    for number, part in enumerate(model.boundary_values.parts):
        is_on_part = model.conditions.part[elements] == number
        for expression in part.expressions if is_on_part.any() else ():
            if not expression.is_function:
                has_flux |= is_on_part & _may_be_nonzero(expression, variables, len(pieces))
    return centres[has_flux.argmax()] if has_flux.any() else None


def _source_in(model: Model, found: Components, hole: _LooseBodies) -> Floats | None:
    """Return a point of the hole at which there is a source, or None.

    Points beside its surface are tried first. Then boxes are halved while they may meet the hole,
    and bounds on the source there allow one.
    """
    if not (source := model.source):
        return None
    beside = found.beside[found.is_loose & found.in_domain]
    if (values := source(beside)).any():
        return np.asarray(beside[values.nonzero()[0][0]])
    surface, (low, high), d = facet_index(hole.shape.hull), hole.bounds, len(hole.bounds[0])
    centres, half = ((low + high) / 2)[None], (high - low) / 2
    children = np.indices([2] * d).reshape(d, -1).T - 0.5
    extents = [hole.bounds, *(region.bounds for region in source.regions)]
    for _ in range(_MAX_LEVELS):
        inside = hole.contains(centres)
        if (values := source(centres[inside])).any():
            return np.asarray(centres[inside][values.nonzero()[0][0]])
        radius = float(np.linalg.norm(half))
        centres = centres[inside | (surface.nearest(centres, radius).element >= 0)]
        lows, highs = centres - half, centres + half
        variables = {AXES[axis]: Interval(lows.T[[axis]], highs.T[[axis]]) for axis in range(d)}
        possible = np.zeros(len(centres), bool)
        for expression, (start, end) in zip(source.expressions, extents, strict=True):
            meets = ((lows < end) & (highs > start)).all(1)
            possible |= meets & _may_be_nonzero(expression, variables, len(centres))
        if not 0 < possible.sum() * len(children) <= _MAX_BOXES:
            break
        centres, half = (centres[possible, None] + half * children).reshape(-1, d), half / 2
    return None
