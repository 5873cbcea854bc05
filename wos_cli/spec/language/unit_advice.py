"""The advice for a number that is written with its unit, such as 25°C or 5 mm."""

import re

from wos_cli.spec.units import METRES, SPELLINGS

_DEGREES = r"(?:[°º˚]|deg(?:rees?)?)"
_END = r"(?![A-Za-z_0-9(])"  # what follows would make it a longer name, or a call
_TEMPERATURE = re.compile(rf"(?:(?:{_DEGREES} ?)?(?:C|K|[Cc]elsius|[Kk]elvin)|[℃K]|[°º˚]c){_END}")
_FAHRENHEIT = re.compile(rf"(?:(?:{_DEGREES} ?)?(?:F|[Ff]ahrenheit)|℉){_END}")
_ANGLE = re.compile(_DEGREES + _END)
_LENGTH = re.compile(f"({'|'.join([*METRES, *SPELLINGS])}){_END}")
_SI = re.compile(rf"[pnuµμmkMG]?(?:W|V|A|C|F|J|S|[Ww]atts?|[Vv]olts?){_END}")
_PER_SOMETHING = re.compile(r"\w+ ?/")


def unit_advice(before: str, rest: str) -> str | None:
    """Return advice if `rest`, which follows the number that ends `before`, begins with a unit."""
    if not _PER_SOMETHING.match(rest):  # C/m³ is no temperature
        if _TEMPERATURE.match(rest):
            return "Leave the unit out, and give all temperatures in °C or all in K."
        if _FAHRENHEIT.match(rest):
            return "Convert it to °C or K, and leave the unit out."
    if _ANGLE.match(rest):
        in_formula = re.search(r"(?<![0-9.])[A-Za-z]", before)
        angles = " In a formula, angles are in radians: write radians(30)." if in_formula else ""
        return f"Leave the unit out.{angles}"
    if length := _LENGTH.match(rest):
        unit = SPELLINGS.get(length[1], length[1])
        return f"Leave the unit out. All lengths are in the spec's `unit`, as in `unit: {unit}`."
    if _SI.match(rest):
        return "Leave the unit out, and give the value in SI units with no prefix: W, V, W/m²."
    return None
