"""Which parts of the boundary are conductors, and which are ground."""

import logging
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Bools, Ints
from wos_cli.errors import listing
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.shapes import Body
from wos_cli.problem.parts import entries_of_elements
from wos_cli.spec.models import Spec

log = logging.getLogger(__name__)


class Conductors(NamedTuple):
    """After the conductors' own labels come those of ground and of the walls."""

    names: list[str]
    labels: Ints  # of the elements
    walled: list[str]  # names that `boundary` makes walls


def conductors_of(spec: Spec, domain: Domain, walls: Bools, whole: Collection[str]) -> Conductors:
    """Shapes with a name in `whole` are one conductor, whatever groups they have."""
    names = _candidates(spec, domain, whole)
    entries = entries_of_elements(domain, [*names, "default"])
    present = np.bincount(entries, minlength=len(names) + 1)[:-1] > 0
    kept = np.bincount(entries[~walls], minlength=len(names) + 1)[:-1] > 0
    count = int(kept.sum())
    number = np.append(np.where(kept, np.cumsum(kept) - 1, count), count)
    return Conductors(
        [names[i] for i in np.flatnonzero(kept)],
        np.where(walls, count + 1, number[entries]),
        [names[i] for i in np.flatnonzero(present & ~kept)],
    )


def report_walled(conductors: Conductors, spec: Spec) -> None:
    if by_default := [name for name in conductors.walled if name not in spec.boundary]:
        log.warning(
            "`boundary` makes a wall of %s, by `default`. Give a value there to each that is a "
            "conductor.",
            listing(by_default),
        )


def _candidates(spec: Spec, domain: Domain, whole: Collection[str]) -> list[str]:
    uses = Counter(group for body in domain.bodies for group in _groups(body))
    names = []
    for body in domain.bodies:
        groups = _groups(body)
        if body.name and (len(body.group_names) < 2 or body.name in {*whole, *spec.boundary}):
            groups = []
        names += [body.name]
        names += [f"{body.name}.{g}" if body.name and uses[g] > 1 else g for g in groups]
    names = [name for name in dict.fromkeys([*names, *(spec.parts or ())]) if name]
    # With no names at all, as for two faces of a box, the keys of `boundary` are all there is.
    return [name for name in names or spec.boundary if name not in _not_conductors(domain)]


def _not_conductors(domain: Domain) -> tuple[str, ...]:
    return ("default", "infinity") if domain.is_open else ("default",)


def _groups(body: Body) -> list[str]:
    """The faces of a box have names too, but nobody gave them."""
    return [group for group in body.group_names if group] if body.kind == "mesh" else []
