"""The page's HTML: Plotly, our script and the data, in one file that fetches nothing."""

import base64
import html
import json
import re
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from wos_cli.runtime.arrays import Array

Data = dict[str, Any]

# How the pages of every release begin, up to their data.
_OPENING = re.compile(
    r'<!DOCTYPE html>.*?<title>(?P<title>[^<]*)</title>.*?<div id="plot"></div>\s*'
    r'<div id="tip" hidden></div>\s*<script id="data" type="application/json">',
    re.DOTALL,
)
_OPENING_LENGTH = 1 << 14  # characters; several times what a page has


def page_text(title: str, data: Data) -> str:
    """Return the whole page as HTML. `data` may hold NumPy arrays, which page.js unpacks."""
    from plotly.offline import get_plotlyjs

    files = resources.files(__package__)
    # Every "<" is escaped, so that no name in the data can close the script element around it.
    text = json.dumps(data, default=_packed, allow_nan=False).replace("<", "\\u003c")
    return Template((files / "page.html").read_text("utf-8")).substitute(
        title=html.escape(title),
        plotly=get_plotlyjs(),
        data=text,
        script=(files / "page.js").read_text("utf-8"),
    )


def title_and_data(path: Path) -> tuple[str, Data] | None:
    """Return the title and the packed data of a page that wos wrote, or None for any other file."""
    if not path.is_file():
        return None
    try:
        with path.open(encoding="utf-8") as file:
            text = file.read(_OPENING_LENGTH)
            if not (opening := _OPENING.match(text)):
                return None
            data, _ = json.JSONDecoder().raw_decode(text + file.read(), opening.end())
    except (OSError, ValueError):
        return None
    return (html.unescape(opening["title"]), data) if isinstance(data, dict) else None


def _packed(array: Array) -> Data:
    """Encode an array in base64, with 32 bits for each number.

    Floats are stored as scaled offsets from a base, so that 300.001 keeps its last digit.
    """
    if array.dtype.kind != "f":
        return {"ints": _encoded(array, "<i4")}
    finite = array[np.isfinite(array)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    base = float(np.clip(0, low, high))
    scale = float(max(high - base, base - low)) or 1.0
    return {"floats": _encoded((array - base) / scale, "<f4"), "base": base, "scale": scale}


def _encoded(array: Array, kind: str) -> str:
    return base64.b64encode(array.astype(kind).tobytes()).decode()
