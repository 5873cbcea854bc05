"""A spec made concrete: its geometry read, its targets located and its starts placed."""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xxhash

from wos_cli.geometry.domain import Domain
from wos_cli.problem.boundary import BoundaryValues
from wos_cli.problem.parts import entries_of_elements, names_a_label
from wos_cli.problem.stopping import skin_of
from wos_cli.problem.targets import Targets
from wos_cli.spec.models import Spec
from wos_cli.walks.records import Columns
from wos_cli.walks.starts import Starts
from wos_cli.walks.walker import Walker


@dataclass(frozen=True)
class Problem:
    spec: Spec
    spec_text: str
    domain: Domain
    targets: Targets
    starts: Starts

    @property
    def epsilon(self) -> float:
        return self.targets.epsilon

    @property
    def skin(self) -> float:
        return skin_of(self.spec.epsilon, self.domain)

    @property
    def stops_early(self) -> bool:
        """Whether ε is more than rounding, and so may bias u."""
        return self.epsilon > self.domain.resolution

    @cached_property
    def boundary(self) -> BoundaryValues:
        return BoundaryValues(self.domain, self.spec.boundary, self.spec.domain)

    @property
    def columns(self) -> Columns:
        return Columns(self.domain.dimension, self.boundary.channels)

    @property
    def bytes_without_records(self) -> int:
        """About what a cache needs for the geometry, targets and starts."""
        targets = self.targets.distance.nbytes + (
            0 if self.targets.grid else self.targets.points.nbytes
        )
        return (
            2 * self.domain.facets.nbytes
            + targets
            + 8 * (self.domain.dimension + 3) * len(self.starts)
        )

    def walker(self) -> Walker:
        return Walker(self.domain, self.starts, self.epsilon, self.spec.seed)

    @cached_property
    def identity(self) -> dict[str, str]:
        """All that decides a walk's record. Problems that agree here can share their walks."""
        boundary = json.dumps(self.spec.boundary, sort_keys=True).encode()
        if names_a_label(self.domain, names := sorted(self.spec.boundary)):
            boundary += entries_of_elements(self.domain, names).tobytes()  # labels can be moved
        return {
            "geometry": self.domain.digest,
            "boundary": _digest(boundary),
            "epsilon": repr(self.epsilon),
            "seed": str(self.spec.seed),
            "starts": _digest(np.ascontiguousarray(self.starts.centre).tobytes()),
        }


def _digest(data: bytes) -> str:
    return xxhash.xxh3_128_hexdigest(data)
