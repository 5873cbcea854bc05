"""What fills the domain: conductivities, absorption, and where sources are concentrated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wos_cli.arrays import Floats
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.shapes import Body
from wos_cli.walks.medium import FIXED, Medium, material_at


@dataclass(frozen=True)
class Materials:
    domain: Domain
    conductivities: Floats  # the domain's own, and each region's
    regions: tuple[Body, ...]
    medium: Medium | None  # None for Laplace's equation with fixed values

    def conductivity_at(self, points: Floats) -> Floats:
        return self.conductivities[material_at(self.domain, self.regions, points)]

    @property
    def decay_length(self) -> float:
        return 1 / self.medium.decay if self.medium and self.medium.absorption else np.inf

    @cached_property
    def loses(self) -> bool:
        """Whether anything is taken up in proportion to u: by convection, or by absorption."""
        if not (medium := self.medium):
            return False
        return bool(medium.absorption or ((medium.transfer > 0) & (medium.transfer < FIXED)).any())
