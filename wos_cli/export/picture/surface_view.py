"""Shaded and outlined orthographic views of a surface in 3D."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from wos_cli.export.picture.raster import Raster, rasterised
from wos_cli.export.picture.scales import Scale
from wos_cli.geometry.measures import least_smooth_cosine, unit_normals
from wos_cli.runtime.arrays import Bools, Floats, Ints

# These constants affect only the look of the picture.
_PIXELS = 870  # across a panel: 1.5 times its width of 2.9 inches at 200 dots an inch
_PREVIEW_PIXELS = 96  # across the previews from which the best view is chosen
_NO_VALUE_GREY = 0.75  # the grey of a place with no value
_LIGHT = np.array([-0.35, 0.55, 0.76])  # the light's direction: across, up, towards the viewer
# The directions to view from, one in each octant.
_CORNERS = [
    np.array([0.55 * x, 0.68 * y, 0.485 * z])
    for z, y, x in itertools.product((1, -1), (-1, 1), (1, -1))
]


@dataclass(frozen=True)
class SurfaceView:
    """A triangulated surface as it is seen from one direction."""

    points: Floats
    triangles: Ints  # facing out of the domain
    towards: Floats  # the direction to the viewer
    cut_away: bool = False  # whether to omit walls that are seen from outside the domain
    close_up: tuple[Floats, float] | None = None  # a centre and a half-width
    pixels: int = _PIXELS
    normals: Floats | None = None  # the triangles' unit normals, if not their own

    @cached_property
    def basis(self) -> Floats:
        """The view's axes as rows: across, up, and towards the viewer. The z axis is upright."""
        towards = self.towards / np.linalg.norm(self.towards)
        across = np.cross([0, 0, 1], towards) / np.hypot(*towards[:2])
        return np.array([across, np.cross(towards, across), towards])

    @cached_property
    def opposite(self) -> "SurfaceView":
        """The view from the opposite side."""
        return replace(self, towards=-self.towards)

    def project(self, points: Floats) -> Floats:
        """Return the points' coordinates across, up and towards the viewer, in pixels."""
        centre, half = self._window
        return np.asarray(((points - centre) @ self.basis.T / half + 1) * self.pixels / 2)

    @cached_property
    def _window(self) -> tuple[Floats, float]:
        """The centre and the half-width of the square that is shown."""
        if self.close_up:
            return self.close_up
        seen = (self.points - self.points[0]) @ self.basis.T
        middle = self.points[0] + (seen.min(0) + seen.max(0)) / 2 @ self.basis
        return middle, 0.54 * float(np.ptp(seen[:, :2], axis=0).max())

    @cached_property
    def _normals(self) -> Floats:
        """The triangles' unit normals, in the view's axes."""
        normals = self.normals
        if normals is None:
            normals = unit_normals(self.points[self.triangles])
        return np.asarray(normals @ self.basis.T)

    @cached_property
    def raster(self) -> Raster:
        corners = self.project(self.points)[self.triangles]
        from_within = self._normals[:, 2] < 0
        # A sheet's two sides coincide. This nudge puts the side that faces the viewer on top.
        corners[from_within, :, 2] += 1e-4
        drawn = from_within if self.cut_away else np.ones_like(from_within)
        if self.close_up:  # omit what lies well in front of the close-up, and would hide it
            drawn = drawn & (corners[..., 2].min(1) < 1.5 * self.pixels)
        return rasterised(corners, np.flatnonzero(drawn), self.pixels)

    def image_of(self, values: Floats) -> Floats:
        """Return an image of values given at the points, with NaN where no surface is seen."""
        return np.where(self.raster.triangle < 0, np.nan, self.raster.blend(values[self.triangles]))

    def shows(self, point: Floats) -> bool:
        """Return whether a point of the surface is visible, and not hidden behind another."""
        x, y, near = self.project(point)
        row, column = (slice(max(int(at) - 1, 0), int(at) + 2) for at in (y, x))
        return bool(near > self.raster.nearness[row, column].min(initial=np.inf) - 1)

    def draw(self, axes: Axes, values: Floats, scale: Scale) -> None:
        """Draw the surface coloured by `values`, with its creases, silhouettes and axes."""
        image = self.image_of(values)
        colours = np.where(np.isnan(image)[..., None], _NO_VALUE_GREY, scale.colours(image))
        # The light is weak, so that a colour can still be read off the bar.
        light = 0.72 + 0.28 * np.abs(self._normals @ _LIGHT)[self.raster.triangle]
        colours *= light[..., None]
        colours[self.raster.triangle < 0] = 1
        colours[self._lines] *= 0.3
        pixels = np.round(255 * colours.clip(0, 1)).astype(np.uint8)
        axes.imshow(pixels, origin="lower", extent=(0, 1, 0, 1), interpolation="hanning")
        axes.set(xlim=(0, 1), ylim=(0, 1))
        axes.set_axis_off()
        self._draw_axes(axes)

    @cached_property
    def _lines(self) -> Bools:
        """A mask of the pixels on a silhouette or a crease, whichever way the triangles face."""
        triangle, _, nearness = self.raster
        seen = triangle >= 0
        normals, depth = self._normals[triangle], np.where(seen, nearness, 0)
        steep = np.hypot(normals[..., 0], normals[..., 1]) / np.abs(normals[..., 2]).clip(0.02)
        lines = np.zeros_like(seen)
        for one, other in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
            creased = np.abs((normals[one] * normals[other]).sum(-1)) < least_smooth_cosine()
            apart = np.abs(depth[one] - depth[other]) > 2 + np.maximum(steep[one], steep[other])
            lines[one] |= (seen[one] != seen[other]) | (seen[one] & (creased | apart))
        return lines

    def _draw_axes(self, axes: Axes) -> None:
        foot = np.array([0.07, 0.05])
        for name, way in zip("xyz", self.basis[:2].T, strict=True):
            axes.plot(*np.transpose([foot, foot + 0.06 * way]), color="0.4", linewidth=0.6)
            across, up = foot + 0.09 * way
            axes.text(across, up, name, ha="center", va="center", size=7, color="0.3")


def best_view(
    points: Floats,
    triangles: Ints,
    values: Floats,
    peak: Floats | None,
    normals: Floats | None = None,
) -> SurfaceView:
    """Return the view, from one of eight corners, that best shows the peak and the values' spread.

    The near walls are cut away if that shows far more, as it does for an electrode in a tank. Views
    from above are preferred. The weights in the score are heuristic.
    """

    def score(view: SurfaceView) -> float:
        image = view.image_of(values)
        image = image[np.isfinite(image)]
        variety = np.sqrt(len(image) * image.var()) if len(image) else 0.0
        hidden = peak is not None and not view.shows(peak)
        return float(variety / 2.0 ** (view.cut_away + hidden) / 1.3 ** (view.towards[2] < 0))

    previews = [
        SurfaceView(points, triangles, corner, cut_away, pixels=_PREVIEW_PIXELS, normals=normals)
        for cut_away in (False, True)
        for corner in _CORNERS
    ]
    scores = np.array([score(preview) for preview in previews])
    return replace(previews[int(np.argmax(scores >= 0.95 * scores.max()))], pixels=_PIXELS)
