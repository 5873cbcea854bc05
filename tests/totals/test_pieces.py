"""The totals' deterministic building blocks, against quadrature and brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from wos_cli.geometry.domain import Domain
from wos_cli.geometry.open_space import space_around
from wos_cli.geometry.shapes import Body, box_solid
from wos_cli.totals.contacts import contacts_of
from wos_cli.totals.control_variates.creases import creases_of
from wos_cli.totals.control_variates.line_source_kernel import LineCharges
from wos_cli.totals.control_variates.line_sources import place_line_sources
from wos_cli.totals.patches import split_by_label, whole_boundary
from wos_cli.totals.sums import Sums

CORNERS = st.tuples(*[st.integers(0, 4)] * 3).map(lambda corner: np.array(corner, float))


def outside_boxes(*boxes):
    bodies = [Body("box", f"box{i}", box_solid(*box)) for i, box in enumerate(boxes)]
    return Domain((space_around(bodies), *bodies))


@settings(max_examples=25)
@given(CORNERS, CORNERS, st.sampled_from([0, 1e-4]))
def test_two_bars_touch_just_when_their_intervals_do(first, second, shrink):
    boxes = (first, first + np.array([3, 1, 1]) - shrink), (second, second + np.array([1, 3, 2]))
    domain = outside_boxes(*boxes)
    boundary = whole_boundary(domain)
    found = [contacts_of(part, boundary) for part in split_by_label(boundary, domain.owners - 1, 2)]
    overlap = (boxes[0][0] <= boxes[1][1]).all() and (boxes[1][0] <= boxes[0][1]).all()
    assert any(len(contacts.points) for contacts in found) == overlap


@pytest.mark.parametrize("point", [[0.3, 1e-3, 0], [1.5, 0, 0], [-0.01, 0.01, 0], [2, 5, -7]])
def test_a_line_sources_potential_is_the_mean_over_its_points(point):
    lines = LineCharges.of(np.array([[[0.0, 0, 0], [0.8, 0, 0]]]))
    exact = quad(lambda x: 1 / np.linalg.norm(np.subtract(point, [x, 0, 0])), 0, 0.8, points=[0.3])
    assert lines.table(np.array([point], float)) == pytest.approx(exact[0] / 0.8, 2e-6)


def test_line_sources_follow_the_edges_and_stay_in_the_solid():
    low, high = np.zeros(3), np.array([9, 1, 0.2])
    domain = outside_boxes((low, high))
    creases = creases_of(domain)
    hits = domain.nearest(np.random.default_rng(0).uniform(low - 1, high + 1, (4000, 3))).point
    lines = place_line_sources(domain, creases, hits, 100)
    assert len(creases.first) == 12 and 50 < len(lines.ends) < 130
    assert ((lines.ends > low) & (lines.ends < high)).all()


def test_sums_of_batches_are_those_of_all_the_samples():
    samples = 1e6 + np.random.default_rng(0).normal(size=(30, 2))
    total = Sums.of(samples[:7], 10) + Sums.of(samples[7:], 23)
    every = np.vstack([samples, [[0, 0]] * 3])
    assert total.mean == pytest.approx(every.mean(0))
    assert total.variance == pytest.approx(every.var(0, ddof=1) / 33)
