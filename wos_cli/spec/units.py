"""The units that a spec's coordinates may be in."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "mil": 2.54e-5}
SPELLINGS = {"µm": "um", "μm": "um", "micron": "um", "inch": "in", "thou": "mil"}

Unit = Annotated[
    Literal["m", "cm", "mm", "um", "nm", "in", "mil"],
    BeforeValidator(lambda given: SPELLINGS.get(str(given), given)),
]
