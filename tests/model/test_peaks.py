"""The search for peaks of the data, against shapes whose places and sizes are known."""

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from totals.shapes_and_checks import CUBE, SQUARE, ball

from wos_cli.geometry.measures import areas
from wos_cli.model.build import build_model
from wos_cli.spec.load import load_geometry

places = st.floats(0.05, 0.95)
radii = st.floats(-6, -2).map(lambda power: 10.0**power)


def model_of(domain=CUBE, **keys):
    source = load_geometry({"domain": domain, "boundary": 0, **keys})
    return build_model(source.spec)


def on_top(data):
    return model_of(boundary={"zmax": data, "zmin": 0, "default": "insulated"})


def in_ball(centre, radius, count=200):
    directions = np.random.default_rng(0).normal(size=(count, len(centre)))
    lengths = radius * np.linspace(0, 0.999, count)[:, None]
    return centre + lengths * directions / np.linalg.norm(directions, axis=1, keepdims=True)


def in_some_box(points, spots):
    return ((spots.low <= points[:, None]) & (points[:, None] <= spots.high)).all(2).any(1)


@settings(max_examples=12)
@given(places, places, radii, st.sampled_from(["0", "3", "1000*x", "1000*sin(3*x)*y"]))
def test_the_pieces_cover_a_spot_of_flux_on_any_background(x, y, radius, background):
    model = on_top({"flux": f"{background} + 5*(hypot(x - {x}, y - {y}) < {radius})"})
    peaks, points = model.peaks.fluxes, np.insert(in_ball([x, y], radius), 2, 1, axis=1)
    assert (peaks.density_at(points, np.full(len(points), peaks.elements[0])) > 0).all()
    assert 1 <= areas(peaks.corners).sum() / (np.pi * radius**2) < 1.4


@settings(max_examples=6)
@given(places, places, places, radii)
def test_the_boxes_cover_a_ball_of_source(x, y, z, radius):
    source = model_of(source=f"hypot(x - {x}, y - {y}, z - {z}) < {radius}").source
    assert in_some_box(in_ball([x, y, z], radius), source.hot_spots).all()
    assert 1 <= source.peaks.integral / (4 / 3 * np.pi * radius**3) < 1.4


@pytest.mark.parametrize(
    ("formula", "volume"),
    [
        ("z > 0.99999", 1e-5),
        ("exp((z - 1)/1e-5)", 1e-5),
        ("hypot(y - 0.3, z - 0.6) < 1e-5 and abs(x - 0.5) < 0.25", np.pi * 1e-10 / 2),
    ],
)
def test_films_and_wires_need_few_boxes(formula, volume):
    peaks = model_of(source=formula).source.peaks
    assert 1 <= peaks.integral / volume < 1.4 and len(peaks.material) < 2000


def test_a_beam_that_a_thin_skin_absorbs(caplog):
    beam = "exp(-((x - 0.6)**2 + (y - 0.4)**2)/1e-4)/(pi*1e-4)*1e5*exp((z - 1)*1e5)"
    assert 1 <= model_of(source=beam).source.peaks.integral < 1.4 and not caplog.text


def test_boxes_close_in_on_a_slanted_region():
    wire = {"cylinder": {"from": [0.1, 0.1, 0.2], "to": [0.9, 0.7, 0.8], "radius": 2e-3}}
    peaks = model_of(regions=[{**wire, "source": 1}]).source.peaks
    along = np.linspace([0.1, 0.1, 0.2], [0.9, 0.7, 0.8], 50)[1:-1]
    assert in_some_box(along, peaks.spots).all()
    assert 1 <= peaks.integral / (np.pi * 4e-6 * np.sqrt(1.36)) < 4


@pytest.mark.parametrize(
    "formula",
    [
        "x*y - z**2",
        "sin(40*x)*cos(9*y)",
        "where(x > 0.4, 100, 20)",
        "1/sqrt((x + 1)**2 + y*y + z*z)",
        "atan2(y - 0.5, x - 0.5)",
        "(4 - x*x - y*y - z*z)**0.5",
        "nz",
    ],
)
def test_ordinary_values_have_no_peaks(formula, caplog):
    assert not any(model_of(boundary=formula).peaks) and not caplog.text


def test_a_spot_is_found_on_a_face_that_a_file_has_rounded(tmp_path):
    trimesh.creation.box(bounds=[[0, 0, 0], [20, 20, 12.7]]).export(tmp_path / "part.stl")
    formula = "z == 12.7 and hypot(x - 3, y - 7) < 0.01"
    peaks = model_of({"mesh": str(tmp_path / "part.stl")}, boundary=formula).peaks.values
    assert 1 <= peaks.integral[0] / (np.pi * 1e-4) < 1.4


def test_a_spot_is_found_on_an_exact_ball():
    formula = "hypot(x - 0.6, y - 0.48, z - 0.64) < 1e-3"
    peaks = model_of(ball(None, [0, 0, 0], 1), boundary=formula).peaks.values
    assert 0.999 <= peaks.integral[0] / (np.pi * 1e-6) < 1.4


def test_a_buried_spot_is_left_out():
    domain = {**SQUARE, "holes": [ball("bite", [0.3, 1], 0.1)]}
    assert not model_of(domain, boundary="hypot(x - 0.3, y - 1) < 1e-3").peaks.values


def test_a_function_is_sampled_and_the_width_that_it_could_hide_is_stated(caplog):
    model = on_top({"flux": lambda p: np.hypot(p[:, 0] - 0.3, p[:, 1] - 0.7) < 0.01})
    peaks, points = model.peaks.fluxes, np.insert(in_ball([0.3, 0.7], 0.01), 2, 1, axis=1)
    assert 0.005 < (width := peaks.blind_widths["zmax"]) < 0.02
    assert "boundary.zmax" in caplog.text and f"narrower than about {width:.2g} " in caplog.text
    assert (peaks.density_at(points, np.full(len(points), peaks.elements[0])) > 0).all()


def test_a_function_for_the_source_is_called_only_in_the_domain(caplog):
    def source(points):
        assert (np.linalg.norm(points, axis=1) <= 1).all()
        return np.exp(-(((points - 0.3) / 0.004) ** 2).sum(1))

    peaks = model_of(ball(None, [0, 0], 1), source=source).source.peaks
    assert 1 <= peaks.integral / (np.pi * 0.004**2) < 2
    assert "The data of source could only be sampled" in caplog.text


def test_a_spot_below_the_limit_of_width_gets_a_warning(caplog):
    on_top({"flux": "1e26*exp(-(hypot(x - 0.3, y - 0.7)/1e-13)**2)"})
    assert "boundary.zmax" in caplog.text and "may be missed" in caplog.text


def test_more_spots_than_can_be_resolved_get_a_warning(caplog):
    on_top({"flux": "hypot(x % 0.004 - 0.002, y % 0.004 - 0.002) < 1e-6"})
    assert "boundary.zmax" in caplog.text and "may be missed" in caplog.text
