"""SVG's lengths and transforms. A bad value is NaN or a ValueError, never a guess."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

NUMBER = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"
QUANTITY = re.compile(rf"({NUMBER})([a-z]*+%?+)")
CALL = re.compile(r"([a-z3]++)\s*+\(([^()]*+)\)")
FONT_SIZE = 16.0  # the browsers' default, in px
# User units (px) in each of CSS's absolute units.
UNITS = {"": 1, "px": 1, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "pt": 96 / 72, "pc": 16}
UNITS |= {"q": 96 / 101.6}
PHYSICAL_UNITS = tuple(name for name in UNITS if name not in ("", "px"))
SIDES = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}

# The arguments of each transform function: f is a factor, a is an angle, and x and y are lengths
# along those axes. Any after a bar are optional.
SIGNATURES = {
    "matrix": "ffffff",
    "translate": "x|y",
    "translatex": "x",
    "translatey": "y",
    "scale": "f|f",
    "scalex": "f",
    "scaley": "f",
    "rotate": "a|xy",
    "skew": "aa",
    "skewx": "a",
    "skewy": "a",
}


@dataclass(frozen=True)
class UnitContext:
    """The viewport and font sizes to which percentages, `em` and `rem` are relative."""

    width: float
    height: float
    font_size: float = FONT_SIZE
    root_font_size: float = FONT_SIZE

    def length(self, text: str, axis: str) -> float:
        """Convert a length to user units, or return NaN if it cannot be parsed.

        `axis` says what a percentage refers to: "x" the width, "y" the height, "r" the normalised
        diagonal, and "em" the font size.
        """
        if not (found := QUANTITY.fullmatch(text.strip().lower())):
            return math.nan
        diagonal = math.hypot(self.width, self.height) / math.sqrt(2)
        whole = {"x": self.width, "y": self.height, "r": diagonal, "em": self.font_size}[axis]
        factors = UNITS | {"%": whole / 100, "em": self.font_size, "rem": self.root_font_size}
        return float(found[1]) * factors.get(found[2], math.nan)


def numbers(text: str) -> list[float]:
    """Parse a list of numbers separated by white space or commas."""
    if re.sub(rf"{NUMBER}|[\s,]", "", text):
        raise ValueError(text)
    return [float(word) for word in re.findall(NUMBER, text)]


def factor(text: str) -> float:
    """Parse a number or a percentage, or return NaN."""
    return UnitContext(1, 1).length(text, "x") if re.fullmatch(rf"{NUMBER}%?", text) else math.nan


def transform_of(style: Mapping[str, str]) -> str:
    """Return one transform list from the `translate`, `rotate`, `scale` and `transform` styles."""
    steps = [
        f"{name}({style[name]})"
        for name in ("translate", "rotate", "scale")
        if style.get(name, "none").lower() != "none"
    ]
    return " ".join([*steps, style.get("transform", "").lower().replace("none", "")]).strip()


def plain_transform(text: str, units: UnitContext) -> str:
    """Validate a transform list and convert its lengths, as svgelements skips bad values."""
    if CALL.sub("", text := text.lower()).strip(" \t\r\n,"):
        raise ValueError(text)
    return " ".join(_plain_step(name, inner, units) for name, inner in CALL.findall(text))


def _plain_step(name: str, inner: str, units: UnitContext) -> str:
    words = [found[0] for found in QUANTITY.finditer(inner)]
    if name in ("translate3d", "scale3d") and len(words) == 3:
        name, words = name.removesuffix("3d"), words[:2]
    elif name == "skew" and len(words) == 1:
        name = "skewx"
    elif name == "rotatez":
        name = "rotate"
    needed, _, optional = SIGNATURES.get(name, "").partition("|")
    kinds = needed if len(words) == len(needed) else needed + optional
    if not kinds or QUANTITY.sub("", inner).strip(" \t\r\n,"):
        raise ValueError(inner)
    arguments = (_argument(word, kind, units) for word, kind in zip(words, kinds, strict=True))
    return f"{name}({', '.join(arguments)})"


def _argument(word: str, kind: str, units: UnitContext) -> str:
    unit = ""
    if kind == "a" and (found := re.fullmatch(r"(.*?)(deg|g?rad|turn)", word)):
        word, unit = found.groups()
    value = units.length(word, kind) if kind in "xy" else factor(word)
    if not math.isfinite(value):
        raise ValueError(word)
    return f"{value!r}{unit}"


def origin_of(text: str, units: UnitContext) -> tuple[float, float]:
    """Parse a `transform-origin`, as an offset from the corner of the box that `units` measures."""
    x, y, *_ = [*text.lower().replace(",", " ").split(), "center"]
    if x in ("top", "bottom") or y in ("left", "right"):
        x, y = y, x
    origin = units.length(SIDES.get(x, x), "x"), units.length(SIDES.get(y, y), "y")
    if not math.isfinite(sum(origin)):
        raise ValueError(text)
    return origin
