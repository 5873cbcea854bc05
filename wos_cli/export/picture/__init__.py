"""PNG pictures: a solution beside its standard error, or several schemes side by side."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from wos_cli.errors import InputError
from wos_cli.export.picture.curves import draw_curve
from wos_cli.export.picture.field_lines import draw_field
from wos_cli.export.picture.frame import Frame
from wos_cli.export.picture.maps import draw_map
from wos_cli.export.picture.page import Page
from wos_cli.export.picture.scales import RgbScale, Scale
from wos_cli.export.picture.surface import surface_cells, write_surface
from wos_cli.export.picture.view import choose_view
from wos_cli.export.summary import error_name, method_title
from wos_cli.results.solution import Solution
from wos_cli.runtime.arrays import Floats

MAX_ROWS = 8  # of panels, and so of channels
CURVE_ASPECT = 0.72  # the height of a line plot over its width

# These are applied on top of Matplotlib's defaults, so that a user's own settings cannot
# spoil the layout.
STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "hatch.linewidth": 0.4,
    "legend.fontsize": 8,
    "text.parse_math": False,
}


def write_solution(
    solution: Solution, path: Path, slice_at: str | None, channel: int | None
) -> None:
    """Write a PNG of a solution beside its standard error."""
    with matplotlib.style.context(["default", STYLE]):
        if slice_at is None and (cells := surface_cells(solution)) is not None:
            rows = _channels_by_row(solution.u.shape[1], channel, in_colour=False)
            write_surface(solution, cells, [row[0] for row in rows], path)
            return
        picture = _Picture(solution, slice_at, channel, columns=2)
        for (left, right), channels in zip(picture.page.rows, picture.channels, strict=True):
            picture.draw_values([left], [solution], channels)
            picture.draw_errors(right, solution, channels)
            left.set_title("Solution u" + picture.title_suffix(channels))
            largest = ", largest channel" if len(channels) > 1 else ""
            right.set_title(error_name(solution) + (largest or picture.title_suffix(channels)))
        title = ", ".join(filter(None, [method_title(solution), picture.view.caption]))
        picture.page.save(title, path)


def write_comparison(solutions: Sequence[Solution], path: Path, slice_at: str | None) -> None:
    """Write a PNG of solutions at the same targets, with a panel each and one colour scale."""
    first = solutions[0]
    for other in solutions[1:]:
        if other.u.shape != first.u.shape or not np.array_equal(other.points, first.points):
            raise InputError("Solutions can be compared only at the same targets and channels.")
    with matplotlib.style.context(["default", STYLE]):
        picture = _Picture(first, slice_at, None, columns=len(solutions))
        for panels, channels in zip(picture.page.rows, picture.channels, strict=True):
            picture.draw_values(panels, solutions, channels)
            for panel, solution in zip(panels, solutions, strict=True):
                panel.set_title(solution.scheme + picture.title_suffix(channels))
            for panel in [] if picture.page.stacked else panels[1:]:
                panel.set_ylabel("")
                panel.tick_params(labelleft=False)
        picture.page.save(picture.view.caption, path)


class _Picture:
    """A page with a row of panels for each channel, or one row for three channels in colour."""

    def __init__(
        self, solution: Solution, slice_at: str | None, channel: int | None, columns: int
    ) -> None:
        if not len(solution.points):
            raise InputError("This solution has no targets, so there is nothing to draw.")
        self.view = choose_view(solution, slice_at)
        # A line plot has no frame.
        self.frame = None if self.view.is_line else Frame.around(solution, self.view)
        self.channel_count = solution.u.shape[1]
        self.channels = _channels_by_row(
            self.channel_count, channel, in_colour=not self.view.is_line
        )
        aspect = self.frame.aspect if self.frame else CURVE_ASPECT
        self.page = Page(len(self.channels), columns, aspect)
        if self.frame:
            self.page.notes.append(self.frame.caption)
        outside = np.count_nonzero(~solution.inside[self.view.targets])
        if outside and solution.grid is None:
            self.page.notes.append(f"not drawn: {outside:,} outside the domain")
        if channel is None and self.channel_count > MAX_ROWS:
            self.page.notes.append(f"the first {MAX_ROWS} of {self.channel_count} channels")

    def title_suffix(self, channels: list[int]) -> str:
        """Return the end of a panel's title, which names its channel if there are others."""
        return f", channel {channels[0]}" if len(channels) < self.channel_count else ""

    def draw_values(
        self, panels: list[Axes], solutions: Sequence[Solution], channels: list[int]
    ) -> None:
        """Draw each solution in its own panel, all on one scale."""
        targets = self.view.targets
        values = np.array([solution.u[targets][..., channels] for solution in solutions])
        errors = np.array([solution.stderr[targets][..., channels] for solution in solutions])
        if self.frame and len(channels) == 3:
            colour = RgbScale.of_values(values, errors)
            self.page.notes.append(colour.caption)
            for panel, solution, rgb in zip(panels, solutions, values, strict=True):
                known = np.isfinite(rgb).all(axis=-1)
                self.page.add_to_legend(
                    draw_map(panel, self.frame, solution, colour.colours(rgb), known)
                )
                self.frame.draw(panel)
            return
        scale = Scale.of_values(values, errors)
        for panel in panels[1:]:
            panel.sharey(panels[0])
        for panel, solution, u, stderr in zip(panels, solutions, values, errors, strict=True):
            if self.frame:
                self.page.notes.append(draw_field(panel, self.frame, solution, channels[0]))
            self._draw_scalar(panel, solution, scale, u[..., 0], stderr[..., 0])
        if self.frame and np.isfinite(values).any():
            self.page.add_bar(panels, scale)

    def draw_errors(self, panel: Axes, solution: Solution, channels: list[int]) -> None:
        """Draw the standard error, taking the largest over `channels` at each target."""
        errors = solution.stderr[self.view.targets][..., channels].max(axis=-1)
        scale = Scale.of_errors(errors)
        self._draw_scalar(panel, solution, scale, errors, None)
        if not self.frame:
            panel.set_ylim(bottom=0)
        elif np.isfinite(errors).any():
            self.page.add_bar([panel], scale)

    def _draw_scalar(
        self, panel: Axes, solution: Solution, scale: Scale, values: Floats, errors: Floats | None
    ) -> None:
        if self.frame:
            known = np.isfinite(values)
            self.page.add_to_legend(
                draw_map(panel, self.frame, solution, scale.colours(values), known)
            )
            self.frame.draw(panel)
        else:
            for mark in draw_curve(panel, self.view, solution, scale, values, errors):
                self.page.add_to_legend(mark)


def _channels_by_row(count: int, chosen: int | None, in_colour: bool) -> list[list[int]]:
    """Return the channels that each row shows. Three share a row as RGB if `in_colour`."""
    if chosen is None:
        return [[0, 1, 2]] if count == 3 and in_colour else [[k] for k in range(count)][:MAX_ROWS]
    if not 0 <= chosen < count:
        choices = "only channel 0" if count == 1 else f"channels 0 to {count - 1}"
        raise InputError(f"--channel {chosen} does not exist: this solution has {choices}.")
    return [[chosen]]
