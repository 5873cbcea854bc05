"""Pictures of a solution on the boundary: a coloured surface in 3D, or a coloured outline in 2D."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from wos_cli.export.gradient_size import size_and_error
from wos_cli.export.picture.frame import Frame
from wos_cli.export.picture.page import Page
from wos_cli.export.picture.scales import Scale
from wos_cli.export.picture.surface_view import SurfaceView, best_view
from wos_cli.export.picture.true_normals import true_normals
from wos_cli.export.picture.view import View
from wos_cli.export.summary import error_name, method_title, peak_text
from wos_cli.results.cell_mesh import LINE, TRIANGLE
from wos_cli.results.solution import Solution
from wos_cli.runtime.arrays import Floats, Ints

# A hot spot gets a close-up if its radius is under this fraction of the part's size. Heuristic.
_CLOSE_UP_RADIUS = 1 / 6


class _Row(NamedTuple):
    """The quantity that one row of panels shows: a channel of u or of |∇u|."""

    title: str
    values: Floats
    errors: Floats
    scale: Scale
    error_title: str
    peak: dict[str, Any] | None = None


def surface_cells(solution: Solution) -> Ints | None:
    """Return the targets' cells if all are triangles in 3D or segments in 2D, and else None."""
    kind = {2: LINE, 3: TRIANGLE}[solution.points.shape[1]]
    blocks = solution.mesh.blocks if solution.mesh else ()
    if not blocks or any(block.kind != kind for block in blocks):
        return None
    return np.concatenate([block.nodes for block in blocks])


def write_surface(solution: Solution, cells: Ints, channels: list[int], path: Path) -> None:
    """Write a PNG with a row for u, and one for |∇u| if there is one, for each channel."""
    rows = list(_rows(solution, channels))
    page = (
        _outline_page(solution, cells, rows)
        if cells.shape[1] == 2
        else _surface_page(solution, cells, rows)
    )
    for row in rows:
        if row.peak:
            page.notes.append(f"largest {row.title}: {peak_text(row.peak)}")
    if len(channels) < solution.u.shape[1] and len(channels) > 1:
        page.notes.append(f"the first {len(channels)} of {solution.u.shape[1]} channels")
    page.save(method_title(solution), path)


def _rows(solution: Solution, channels: list[int]) -> Iterator[_Row]:
    peaks = dict(enumerate(solution.statistics.get("peak_gradient", [])))
    for k in channels:
        suffix = f", channel {k}" if solution.u.shape[1] > 1 else ""
        u, stderr = solution.u[:, k], solution.stderr[:, k]
        yield _Row(
            "Solution u" + suffix, u, stderr, Scale.of_values(u, stderr), error_name(solution)
        )
        if solution.gradient is not None and solution.gradient_stderr is not None:
            size, errors = size_and_error(solution.gradient[:, k], solution.gradient_stderr[:, k])
            scale, title = _gradient_scale(size, peaks.get(k)), f"{error_name(solution)} of |∇u|"
            yield _Row("|∇u|" + suffix, size, errors, scale, title, peaks.get(k))


def _gradient_scale(size: Floats, peak: dict[str, Any] | None) -> Scale:
    """Return a scale for |∇u| from 0 to its peak.

    A peak beside a singularity would leave all the rest one colour, so the scale then ends at the
    95th percentile.
    """
    known = size[np.isfinite(size)]
    if not len(known):
        return Scale("|∇u|", "plasma", 0.0, 0.0)
    top = float(np.quantile(known, 0.95))
    # A singularity has a "point" of its own only if it is not beside the peak.
    if peak and (not peak["unbounded"] or "point" in peak["unbounded"]):
        top = peak["value"]
    return Scale("|∇u|", "plasma", 0.0, top, over=bool(known.max() > 1.02 * top))


def _outline_page(solution: Solution, segments: Ints, rows: list[_Row]) -> Page:
    """Draw a 2D outline twice in each row: coloured by the values, and by their errors."""
    frame = Frame.around(solution, View((0, 1), np.arange(len(solution.points))))
    frame = replace(frame, outline=frame.outline[:0])
    page = Page(len(rows), 2, frame.aspect)
    page.notes.append(frame.caption)
    inch = float(np.ptp(frame.limits[:, 0])) / page.width
    lines = np.stack(frame.place(_sides_apart(solution.points[segments], inch / 45)), axis=-1)
    for panels, row in zip(page.rows, rows, strict=True):
        shown = (row.values, row.scale, row.title), _errors_of(row)
        for panel, (values, scale, title) in zip(panels, shown, strict=True):
            middles = values[segments].mean(1)
            colours = np.where(np.isnan(middles)[:, None], 0.75, scale.colours(middles))
            for paint, width in ("0.3", 3.6), (colours, 3):
                panel.add_collection(
                    LineCollection(list(lines), colors=paint, linewidths=width, capstyle="round")
                )
            panel.set_title(title)
            page.add_bar([panel], scale)
        if row.peak:
            _mark_peak(page, panels[0], *frame.place(np.array(row.peak["point"])))
        for panel in panels:
            frame.draw(panel)
    return page


def _sides_apart(segments: Floats, shift: float) -> Floats:
    """Move each of a sheet's two sides by `shift` into the domain, so neither hides the other."""
    middles = np.round(1e4 * (segments.mean(1) - segments[0, 0]) / shift)
    _, place, count = np.unique(middles + 0.0, axis=0, return_inverse=True, return_counts=True)
    inward = np.diff(segments, axis=1)[..., ::-1] * [-1, 1]
    inward /= np.linalg.norm(inward, axis=2, keepdims=True).clip(1e-300)
    return np.asarray(segments + shift * inward * (count[place.ravel()] > 1)[:, None, None])


def _surface_page(solution: Solution, triangles: Ints, rows: list[_Row]) -> Page:
    """Draw a 3D surface, and under each row its interfaces, which the boundary would hide."""
    assert solution.mesh
    inner = solution.mesh.cell_data.get("interface", np.zeros(len(triangles))) > 0
    surfaces = [
        (some, suffix)
        for some, suffix in ((~inner, ""), (inner, " on the interfaces"))
        if some.any()
    ]
    page = Page(len(rows) * len(surfaces), 3, 1)
    for number, (some, suffix) in enumerate(surfaces):
        nodes, cells = np.unique(triangles[some], return_inverse=True)
        points, cells = solution.points[nodes], cells.reshape(-1, 3)
        own_rows = [_row_at(row, nodes, suffix) for row in rows]
        main_row = next((row for row in own_rows if row.peak), own_rows[0])
        place = np.array(main_row.peak["point"]) if main_row.peak else None
        values = np.minimum(main_row.values, main_row.scale.high)
        normals = true_normals(points, cells, solution.outline)
        front = best_view(points, cells, values, place, normals)
        for panels, row in zip(page.rows[number :: len(surfaces)], own_rows, strict=True):
            _draw_row(page, panels, front, row)
        if front.cut_away:
            page.notes.append("the near walls are cut away")
    return page


def _row_at(row: _Row, nodes: Ints, suffix: str) -> _Row:
    """Return a row for some of the targets, which has the peak only if that is among them."""
    peak = row.peak if row.peak and row.peak["target"] in nodes else None
    return row._replace(
        title=row.title + suffix, values=row.values[nodes], errors=row.errors[nodes], peak=peak
    )


def _draw_row(page: Page, panels: Sequence[Axes], front: SurfaceView, row: _Row) -> None:
    """Draw two views of the values, and one of the errors."""
    left, middle, right = panels
    close_up = _close_up(front, row)
    for panel, view in (left, front), (middle, close_up or front.opposite):
        view.draw(panel, row.values, row.scale)
        if row.peak and view.shows(spot := np.array(row.peak["point"])):
            _mark_peak(page, panel, *view.project(spot)[:2] / view.pixels)
    left.set_title(row.title)
    middle.set_title("Close up" if close_up else "From the opposite side")
    errors, scale, title = _errors_of(row)
    front.draw(right, errors, scale)
    right.set_title(title)
    page.add_bar([middle], row.scale)
    page.add_bar([right], scale)


def _errors_of(row: _Row) -> tuple[Floats, Scale, str]:
    return row.errors, Scale.of_errors(row.errors), row.error_title


def _close_up(view: SurfaceView, row: _Row) -> SurfaceView | None:
    """Return a close-up of a finite peak, if the area above a third of its value is small."""
    if not row.peak or row.peak["unbounded"]:
        return None
    place = np.array(row.peak["point"])
    hot = view.points[row.values - 2 * row.errors > row.peak["value"] / 3]
    radius = float(np.linalg.norm(hot - place, axis=1).max(initial=0))
    if not 0 < radius < _CLOSE_UP_RADIUS * np.ptp(view.points, axis=0).max():
        return None
    near = replace(view, close_up=(place, 1.3 * radius))
    return near if near.shows(place) else near.opposite


def _mark_peak(page: Page, panel: Axes, across: Floats, up: Floats) -> None:
    """Mark the peak with a ring, and add the ring to the legend."""
    style: dict[str, Any] = {"color": "red", "fillstyle": "none", "markersize": 8}
    page.add_to_legend(*panel.plot(across, up, "o", label="the largest |∇u|", **style))
