"""An outline as facets alone, for drawing."""

import numpy as np

from wos_cli.geometry.shapes import Ball, faceted
from wos_cli.results.solution import Outline
from wos_cli.runtime.arrays import Floats

_MANY_BALLS = 20  # from this many on, balls get coarser facets; heuristic


def all_facets(outline: Outline) -> Floats:
    """Return the facets of the boundary, with its balls turned into facets too."""
    fineness = 3 if len(outline.balls) < _MANY_BALLS else 1
    balls = [faceted(Ball(ball[:-1], ball[-1]), fineness).facets for ball in outline.balls]
    return np.concatenate([outline.facets, *balls])
