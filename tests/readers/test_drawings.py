"""2D domains: DXF, SVG, flat meshes and polylines."""

import ezdxf
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solids import colour_at, group_sizes, measure, read_text, sizes

from wos_cli.errors import InputError
from wos_cli.readers import read_solid

PI = np.pi
SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]


def near(value):
    return pytest.approx(value, rel=2e-5)


def bounds(solid):
    return [*solid.facets.min(axis=(0, 1)), *solid.facets.max(axis=(0, 1))]


def dxf(folder, draw, version="R2010", form="asc"):
    document = ezdxf.new(version, setup=["linetypes"])
    draw(document.modelspace())
    document.saveas(folder / "a.DXF", fmt=form)
    return read_solid(folder / "a.DXF")


def add_lines(space, points):
    for k, point in enumerate(points):
        space.add_line(points[k - 1], point)


def svg(folder, body):
    page = 'xmlns="http://www.w3.org/2000/svg" width="10mm" height="5mm" viewBox="-3 -3 100 50"'
    return read_text(folder / "a.svg", f"\ufeff<svg {page}>{body}</svg>")


def obj(folder, points, statements, **placement):
    text = "".join(f"v {x!r} {y!r} 7\n" for x, y in np.asarray(points, float).tolist())
    return read_text(folder / "a.obj", text + statements, **placement)


@pytest.mark.parametrize(("version", "form"), [("R12", "asc"), ("R2000", "bin"), ("R2018", "asc")])
def test_a_slot_with_a_hole_and_annotations(tmp_path, version, form):
    def draw(space):
        space.add_line((0, -1), (4, -1))
        space.add_line((0, 1), (4, 1))
        space.add_arc((4, 0), 1, 270, 90)
        space.add_polyline2d([(0, 1, 1), (0, -1, 0)], format="xyb")
        space.add_circle((2, 0), 0.5, {"layer": "Wärme"})
        space.add_line((-2, 0), (6, 0), {"linetype": "CENTER"})
        space.add_text("slot")
        space.doc.layers.add("sketch").off()
        space.add_circle((0, 0), 9, {"layer": "sketch"})

    solid = dxf(tmp_path, draw, version, form)
    assert measure(solid) == near(8 + PI - PI / 4)
    assert group_sizes(solid) == near({"0": 8 + 2 * PI, "Wärme": PI})
    assert all(word in solid.notes[0] for word in ("TEXT", "dashed", "hidden"))


@pytest.mark.parametrize(("radius", "x"), [(1, 0), (1e-9, 0), (1, 5e6)])
def test_arcs_are_flattened_to_the_tolerance(tmp_path, radius, x):
    solid = dxf(tmp_path, lambda space: space.add_circle((x, 0), radius))
    sag = 1 - np.linalg.norm(solid.facets.mean(axis=1) - [x, 0], axis=1) / radius
    assert 2e-7 < sag.max() / np.sqrt(8) <= 2e-6


def test_ellipses_splines_and_mirrored_planes(tmp_path):
    def draw(space):
        below = {"extrusion": (0, 0, -1)}
        space.add_ellipse((0, 0), (2, 0), 0.5, 0, PI, below)  # the lower half
        space.add_open_spline([(-2, 0), (0, 3), (2, 0)], degree=2)  # a parabola
        space.add_lwpolyline([(5, 0, 1), (7, 0, 0)], "xyb", close=True, dxfattribs=below)

    solid = dxf(tmp_path, draw)
    assert measure(solid) == near(PI + 4 + PI / 2)
    assert bounds(solid) == near([-7, -1, 2, 1.5])


def test_nested_blocks_and_arrays(tmp_path):
    def draw(space):
        space.doc.blocks.new("pin", base_point=(1, 0)).add_circle((1, 0), 1)
        row = space.doc.blocks.new("row")
        row.add_blockref("pin", (0, 0), {"xscale": -2}).grid((1, 3), (0, 5))
        space.add_blockref("row", (10, 0), {"rotation": 90, "layer": "pins"})

    solid = dxf(tmp_path, draw)
    assert measure(solid) == near(6 * PI)
    assert bounds(solid) == near([9, -2, 11, 12])
    assert solid.group_names == ("pins",)


def test_a_hatch_alone_gives_its_edges(tmp_path):
    def draw(space):
        paths = space.add_hatch().paths
        paths.add_polyline_path(SQUARE)
        edges = paths.add_edge_path()
        edges.add_line((1, 2), (3, 2))
        edges.add_arc((2, 2), 1, 0, 180, ccw=False)

    assert measure(dxf(tmp_path, draw)) == near(16 - PI / 2)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 2**32))
def test_lines_in_any_order_with_gaps_and_repeats(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    z = random.uniform(1, 2, 12) * np.exp(2j * PI * np.arange(12) / 12)
    ends = np.stack([z, np.roll(z, 1)], axis=1) + 1e-5 * random.normal(size=(12, 2))
    ends = random.permuted(random.permutation(np.vstack([ends, ends[:3]])), axis=1).ravel()
    statements = "".join(f"l {k + 1} {k + 2}\n" for k in range(0, 30, 2))
    solid = obj(tmp_path_factory.getbasetemp(), np.c_[ends.real, ends.imag], statements)
    assert measure(solid) == pytest.approx((z.conj() * np.roll(z, -1)).imag.sum() / 2, abs=1e-3)
    assert len(solid.facets) == 12 and "gaps" in solid.notes[-1]


@pytest.mark.parametrize(
    ("other", "area", "perimeter"),
    [
        ([(4, 0), (5, 0), (5, 4), (4, 4)], 20, 18),
        ([(4, 4), (5, 4), (5, 5), (4, 5)], 17, 20),
        ([(0, 0), (2, 1), (4, 4), (1, 2)], 12, 16 + 2 * (5**0.5 + 13**0.5)),
    ],
)
def test_loops_of_lines_that_share_sides_or_corners(tmp_path, other, area, perimeter):
    solid = dxf(tmp_path, lambda space: [add_lines(space, loop) for loop in (SQUARE, other)])
    assert [measure(solid), sizes(solid).sum()] == near([area, perimeter])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s: s.add_lwpolyline(SQUARE), r"not closed.*\(0, 0\), 4 from"),
        (lambda s: s.add_lwpolyline([(1, 0), *SQUARE[1:], (0, 0), (2, 0)]), "overshoot"),
        (lambda s: [add_lines(s, SQUARE), s.add_line((0, 0), (4, 4))], "branches"),
        (lambda s: add_lines(s, [(0, 0), (2, 2), (2, 0), (0, 2)]), r"crosses itself at \(1, 1\)"),
        (lambda s: s.add_circle((0, 0), 1, {"extrusion": (1, 0, 1)}), "not flat"),
        (lambda s: s.add_circle((0, np.inf), 1), "not finite"),
        (lambda s: s.add_3dface(SQUARE), "3DFACE"),
        (lambda s: s.add_text("nothing"), "no outlines"),
    ],
)
def test_drawings_that_bound_nothing_certain(tmp_path, draw, message):
    with pytest.raises(InputError, match=rf"a\.DXF: .*{message}"):
        dxf(tmp_path, draw)


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_a_cut_dxf_is_refused(tmp_path, form):
    dxf(tmp_path, lambda space: add_lines(space, SQUARE), form=form)
    with pytest.raises(InputError, match="cut short"):
        read_text(tmp_path / "cut.dxf", (tmp_path / "a.DXF").read_bytes()[:-500])


@pytest.mark.parametrize(
    ("body", "area", "corner"),
    [
        ('<rect x="1" y="2" width="10" height="10" rx="2"/>', 84 + 4 * PI, [1, 2]),
        ('<g transform="translate(5)"><circle r="1" transform="skewX(45)"/></g>',
         PI, [5 - 2**0.5, -1]),
        ('<path d="M0 0a1 1 0 012 0z"/>', PI / 2, [0, -1]),
        ('<path d="M0 0A2 1 90 1 0 0 4A2 1 90 0 0 0 0z"/>', 2 * PI, [-1, 0]),
        ('<path d="M0 0Q2 3 4 0C4 -1 0 -1 0 0"/>', 4 + 2.4, [0, -0.75]),
        ('<path d="M0 0h3v3h-3zm1 1h1v1h-1z"/>', 8, [0, 0]),
        ('<polyline points="0,0 2,0 2,2"/>', 2, [0, 0]),
        ('<path d="M0 0h2v2"/><path d="M0 0v2h2"/>', 4, [0, 0]),
        ('<rect width="10%" height="1in"/>', 960, [0, 0]),
        ('<svg x="5" width="2" height="2" viewBox="0 0 1 1"><rect width="1" height="1"/></svg>',
         4, [5, 0]),
        ('<symbol id="s"><rect width="1" height="1"/></symbol><use href="#s" x="4"/>', 1, [4, 0]),
    ],
)  # fmt: skip
def test_svg_shapes_in_the_file_s_own_coordinates(tmp_path, body, area, corner):
    solid = svg(tmp_path, body)
    assert measure(solid) == near(area)
    assert bounds(solid)[:2] == pytest.approx(corner, abs=2e-5)


def test_svg_names_and_what_is_not_drawn(tmp_path):
    disc = '<circle cx="5" cy="5" r="4"/>'
    solid = svg(
        tmp_path,
        f'<path d="M-3 -3h99v49h-99z" fill="none"/><g id="plate"><rect width="9" height="9"/>'
        f'<circle id="a" cx="2" cy="2" r="1"/></g><use id="b" href="#a" x="4"/><text>hi</text>'
        f'<mask>{disc}</mask><marker>{disc}</marker><g class="off">{disc}</g>'
        f'<g visibility="hidden">{disc}</g><defs>{disc}<style>.off{{display:none}}</style></defs>',
    )
    assert group_sizes(solid) == near({"plate": 36, "a": 2 * PI, "b": 2 * PI})


def test_an_svg_background_is_pointed_out(tmp_path):
    solid = svg(tmp_path, '<rect width="100%" height="100%"/><circle cx="5" cy="5" r="1"/>')
    assert "background" in solid.notes[-1]


@pytest.mark.parametrize(
    "body",
    [
        '<path d="M0 0 L9 0 L9 9 L0"/>',
        '<path d="M0 0 L9 0 L9 9 NaN 9 Z"/>',
        '<polygon points="0,0 9,0 9,9 10"/>',
        '<rect width="1,5" height="1"/>',
        '<circle r="1" transform="scale(2"/>',
        '<circle r="1"/><use href="#gone"/>',
        '<path d="M0 0h1v1" fill="none" stroke="red"/>',
        '<circle r="1"',
    ],
)
def test_a_faulty_svg_is_refused_whole(tmp_path, body):
    with pytest.raises(InputError, match=r"a\.svg"):
        svg(tmp_path, body)


def test_shapes_that_share_a_slanted_side_have_no_wall_between(tmp_path):
    for angle in range(5, 90, 7):
        boxes = '<rect width="3" height="3"/><rect x="3" y="1" width="1" height="1"/>'
        solid = svg(tmp_path, f'<g transform="rotate({angle})">{boxes}</g>')
        assert sizes(solid).sum() == near(14)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.booleans(), min_size=25, max_size=25).filter(any), st.floats(0, 6))
def test_flat_meshes_of_unwelded_tiles(tmp_path_factory, filled, angle):
    tiles = np.reshape(filled, (5, 5))
    z = ((np.argwhere(tiles) @ [1, 1j])[:, None] + [0, 1, 1 + 1j, 1j]) * np.exp(1j * angle)
    z[::2] = z[::2, ::-1]
    faces = "".join(f"f {k + 1} {k + 2} {k + 3} {k + 4}\n" for k in range(0, z.size, 4))
    points = np.c_[z.real.ravel(), z.imag.ravel()]
    points += 1e-7 * np.random.default_rng(0).normal(size=points.shape)
    solid = obj(tmp_path_factory.getbasetemp(), points, faces + "f 1 2 3 4\n")
    perimeter = sum(np.diff(np.pad(tiles, 1), axis=axis).sum() for axis in (0, 1))
    assert [measure(solid), sizes(solid).sum()] == near([tiles.sum(), perimeter])


def test_a_hanging_node_leaves_no_crack(tmp_path):
    points = [(0, 0), (3, 0), (3, 1), (0, 1), (1, 0.333334)]
    solid = obj(tmp_path, points, "g low\nf 1 2 3\ng high\nf 1 5 4\nf 5 3 4\n")
    assert group_sizes(solid) == near({"low": 4, "high": 4})


def test_polylines_keep_their_names_when_placed(tmp_path):
    points = [*SQUARE, (2, 0), (1, 1), (2, 1), (2, 2)]
    statements = "g inlet\nl 1 5\ng wall\nl 5 2 3 4 1\ng hole\nl 6 7 8 6\n"
    solid = obj(tmp_path, points, statements, scale=[1, -1], translate=[1e6, 0])
    assert measure(solid) == near(15.5)
    assert bounds(solid) == [1e6, -4, 1e6 + 4, 0]
    assert group_sizes(solid) == near({"inlet": 2, "wall": 14, "hole": 2 + 2**0.5})


@pytest.mark.parametrize("statement", ["f 1 3 2", "l 1 2 3 1"])
def test_colours_in_2d(tmp_path, statement):
    text = "v 0 0 0 1 0 0\nv 1 0 0 0 1 0\nv 0 1 0 0 0 1\n" + statement
    solid = read_text(tmp_path / "a.obj", text, scale=[-1, 1])
    assert colour_at(solid, [-0.25, 0.75]) == pytest.approx([0, 0.25, 0.75])
