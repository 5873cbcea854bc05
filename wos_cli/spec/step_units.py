"""The unit that a STEP file is drawn in, found without the CAD kernel.

This only chooses a unit. The kernel converts to the one chosen from whatever the file says.
"""

import mmap
import re
from collections import Counter
from pathlib import Path

STEP_ENDINGS = (".step", ".stp", ".p21")

_CONTEXT = re.compile(rb"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)\)")
_LENGTH_UNIT = re.compile(rb"#([0-9]+)\s*=\s*\(([^;]{0,200}LENGTH_UNIT[^;]{0,200});")
_NAME = re.compile(rb"CONVERSION_BASED_UNIT\s*\(\s*'([^']*)'|SI_UNIT\s*\(\s*\.?(\$|\w+)")
_UNITS = {"$": "m", "CENTI": "cm", "MILLI": "mm", "MICRO": "um", "NANO": "nm", "INCH": "in",
          "MIL": "mil", "METRE": "m", "METER": "m", "CENTIMETRE": "cm", "CENTIMETER": "cm",
          "FOOT": "in"}  # fmt: skip


def is_step(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in STEP_ENDINGS


def unit_of_file(path: Path) -> str | None:
    """Its commonest unit of length, or mm for one that a spec lacks. None if it is unreadable."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            units = dict(_LENGTH_UNIT.findall(text))
            used = re.findall(rb"[0-9]+", b",".join(_CONTEXT.findall(text)))
    except (OSError, ValueError):
        return None
    found = [_NAME.search(units[number]) for number in used if number in units]
    names = Counter((name[1] or name[2] or b"").decode("latin-1").upper() for name in found if name)
    return _UNITS.get(names.most_common(1)[0][0], "mm") if names else "mm"
