"""The cells against scikit-fem, on parts of several materials that have no exact solution.

The finite elements' own error is taken as their change from a mesh of half the resolution.
"""

import numpy as np
import pytest
import skfem
from cells.bars import assert_bars_hold, rms, scattered, solve
from skfem.helpers import dot, grad
from skfem.models.poisson import mass, unit_load
from totals.shapes_and_checks import box, flux


def graded(breaks, count):
    """Return nodes that crowd towards each break, where the materials have their corners."""
    share = np.linspace(0, 1, count + 1)
    share = share**2.5 / (share**2.5 + (1 - share) ** 2.5)
    return np.unique(
        np.interp(np.arange(len(breaks) - 1)[:, None] + share, range(len(breaks)), breaks)
    )


def within(x, shape):
    sides = zip(x, shape["box"]["min"], shape["box"]["max"], strict=True)
    return np.all([(low < along) & (along < high) for along, low, high in sides], axis=0)


def finite_elements(problem, mesh, element, places, points):
    """Return u at the points and the flow in through each wall. `places` picks walls' facets."""
    basis = skfem.Basis(mesh, element)

    def coefficient(key, x):
        values = np.full(x[0].shape, problem.get(key, 0.0), float)
        for region in problem["regions"]:
            values[within(x, region)] = region.get(key, problem.get(key, 0))
        return values

    conduction = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    k, s = (coefficient(key, basis.global_coordinates()) for key in ("conductivity", "source"))
    matrix = conduction.assemble(basis, k=k)
    load, walls = skfem.LinearForm(lambda v, w: w.s * v).assemble(basis, s=s), {}
    for name, where in places.items():
        face = basis.boundary(mesh.facets_satisfying(where, boundaries_only=True))
        h, ambient = (problem["boundary"][name][key] for key in ("convection", "ambient"))
        walls[name] = h * unit_load.assemble(face), ambient
        matrix, load = matrix + h * mass.assemble(face), load + ambient * walls[name][0]
    u = skfem.solve(matrix, load)
    return basis.probes(points.T) @ u, {name: w @ (far - u) for name, (w, far) in walls.items()}


def assert_agrees(result, coarse, fine, tolerance):
    own_error = np.hypot(fine - coarse, rms(fine - coarse)) / 2
    assert_bars_hold(result.u, np.hypot(result.stderr, own_error), fine)
    assert result.statistics["converged"] and rms(result.stderr) <= tolerance
    assert rms(own_error) < tolerance, "the finite elements are too coarse to judge"


# A metal channel through a layer of foam, between a warm room and cold air.
BRIDGE = {
    "domain": box(None, [0, 0], [0.3, 0.1]),
    "conductivity": 0.023,
    "regions": [
        box(None, [0, 0], [0.3, 0.002], conductivity=230),
        box(None, [0.05, 0], [0.052, 0.08], conductivity=230),
        box(None, [0.05, 0.078], [0.09, 0.08], conductivity=230),
        box(None, [0, 0.08], [0.3, 0.1], conductivity=1.15),
    ],
    "boundary": {
        "ymin": {"convection": 9, "ambient": 20},
        "ymax": {"convection": 17, "ambient": 0},
        "default": "insulated",
    },
}
BRIDGE_POINTS = scattered([0, 0], [0.15, 0.1])


@pytest.fixture(scope="module")
def bridge_levels():
    breaks = [0, 0.05, 0.052, 0.09, 0.3], [0, 0.002, 0.078, 0.08, 0.1]
    places = {"ymin": lambda x: x[1] == 0, "ymax": lambda x: x[1] == 0.1}
    meshes = (skfem.MeshTri.init_tensor(*(graded(b, n) for b in breaks)) for n in (10, 20))
    return [finite_elements(BRIDGE, m, skfem.ElementTriP2(), places, BRIDGE_POINTS) for m in meshes]


@pytest.mark.parametrize("tolerance", [0.05, 0.005])
def test_a_thermal_bridge_with_a_contrast_of_10_000(bridge_levels, tolerance):
    (coarse, _), (fine, _) = bridge_levels
    assert_agrees(solve(BRIDGE, points=BRIDGE_POINTS, tolerance=tolerance), coarse, fine, tolerance)


def test_the_flow_through_the_thermal_bridge(bridge_levels):
    (_, coarse), (_, fine) = bridge_levels
    result = flux(BRIDGE, 3e-4, method="cells")
    for name, flow in fine.items():
        allowed = 3 * result.parts[name]["stderr"] + abs(flow - coarse[name])
        assert abs(result.parts[name]["flux"] - flow) < allowed < 2e-3 * abs(flow)


def test_a_die_on_a_spreader_on_a_board():
    """A quarter of the assembly, cut along its planes of symmetry."""
    problem = {
        "domain": {
            **box(None, [0, 0, 0], [0.02, 0.02, 0.004]),
            "holes": [
                box(None, [0.01, -1, 0.002], [1, 1, 1]),
                box(None, [-1, 0.01, 0.002], [1, 1, 1]),
            ],
        },
        "conductivity": 5,
        "regions": [
            box(None, [0, 0, 0.002], [0.01, 0.01, 0.004], conductivity=200),
            box(None, [0, 0, 0.002], [0.005, 0.005, 0.004], conductivity=100, source=2e7),
        ],
        "boundary": {"zmin": {"convection": 300, "ambient": 25}, "default": "insulated"},
    }
    points = np.vstack(
        [
            scattered([0, 0, 0], [0.02, 0.02, 0.002], 40),
            scattered([0, 0, 0.002], [0.01, 0.01, 0.004], 20),
        ]
    )

    def temperatures(halvings):
        def nodes(*millimetres):
            count = len(millimetres)
            places = np.arange(0, count - 0.9, 0.5**halvings)
            return np.interp(places, range(count), millimetres) / 1000

        across = nodes(0, 5, 8.8, 9.8, 10, 10.25, 11.3, 14, 20)
        mesh = skfem.MeshTet.init_tensor(across, across, nodes(0, 1.2, 1.8, 2, 4))
        mesh = mesh.remove_elements(lambda x: (x[2] > 0.002) & (np.maximum(x[0], x[1]) > 0.01))
        places = {"zmin": lambda x: x[2] == 0}
        return finite_elements(problem, mesh, skfem.ElementTetP2(), places, points)[0]

    assert_agrees(
        solve(problem, points=points, tolerance=0.1), temperatures(0), temperatures(1), 0.1
    )
