"""wos against scikit-fem, on boundary data that is not harmonic.

Both solve on the same polyhedron. The finite elements' own error is taken as the largest change
from the mesh of half the resolution.
"""

import numpy as np
import pytest
import skfem
import trimesh
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace, mass, unit_load


def finite_elements(mesh, element, f, points):
    basis = skfem.Basis(mesh, element)
    fixed, u = basis.get_dofs().all(), basis.zeros()
    u[fixed] = f(*basis.doflocs[:, fixed])
    solver = skfem.solver_iter_pcg(rtol=1e-10)
    u = skfem.solve(*skfem.condense(laplace.assemble(basis), x=u, D=fixed), solver=solver)
    return basis.probes(points.T) @ u


def assert_agrees(solution, coarse, fine, largest_allowance):
    allowance = 4.5 * solution.stderr[:, 0] + np.abs(fine - coarse).max()
    assert np.all(np.abs(solution.u[:, 0] - fine) < allowance)
    assert allowance.max() < largest_allowance


@pytest.mark.parametrize("scheme", ["variance", "harmonic"])
def test_a_plate_with_two_holes(wos, scheme):
    boxes = [([0.5, 0.25], [0.75, 0.75]), ([1.25, 0.25], [1.5, 0.5])]

    def plate(cells):
        mesh = skfem.MeshTri.init_tensor(
            np.linspace(0, 2, 2 * cells + 1), np.linspace(0, 1, cells + 1)
        )
        middles = mesh.p[:, mesh.t].mean(1).T
        cut = np.any([((low < middles) & (middles < high)).all(1) for low, high in boxes], axis=0)
        return mesh.remove_elements(np.flatnonzero(cut))

    points = np.array([[0.25, 0.5], [1, 0.5], [1.4, 0.7], [0.62, 0.12], [1.8, 0.3]])
    coarse, fine = (
        finite_elements(
            plate(cells), skfem.ElementTriP2(), lambda x, y: np.sin(3 * x) + 4 * y * y, points
        )
        for cells in (24, 48)
    )
    domain = {
        "box": {"min": [0, 0], "max": [2, 1]},
        "holes": [{"box": {"min": a, "max": b}} for a, b in boxes],
    }
    problem = {
        "domain": domain,
        "boundary": "sin(3*x) + 4*y^2",
        "points": points.tolist(),
        "n": 200_000,
    }
    assert_agrees(wos.solve(problem, scheme), coarse, fine, 0.02)


@pytest.mark.parametrize("scheme", ["variance", "harmonic"])
def test_a_bracket_read_from_stl(wos, scheme):
    def bracket(cells):
        mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)
        return mesh.remove_elements(lambda x: (x[0] > 0.5) & (x[1] > 0.5) & (x[2] > 0.25))

    points = np.array(
        [[0.25, 0.25, 0.5], [0.75, 0.25, 0.375], [0.75, 0.75, 0.125], [0.25, 0.625, 0.75]]
    )
    coarse, fine = (
        finite_elements(
            bracket(cells),
            skfem.ElementTetP2(),
            lambda x, y, z: 3 * x * x + np.cos(3 * y * z),
            points,
        )
        for cells in (8, 16)
    )
    mesh = bracket(4)  # its boundary facets come in no particular winding
    trimesh.Trimesh(mesh.p.T, mesh.facets[:, mesh.boundary_facets()].T).export(
        wos.folder / "part.stl"
    )
    problem = {
        "domain": {"mesh": "part.stl"},
        "boundary": "3*x^2 + cos(3*y*z)",
        "points": points.tolist(),
    }
    assert_agrees(wos.solve(problem, scheme, n=200_000), coarse, fine, 0.012)


def test_a_bracket_with_mixed_walls_a_source_and_an_insert(wos):
    """In centimetres, so that every coefficient's conversion is tested too."""

    def bracket(cells):
        mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 0.04, cells + 1)] * 3)
        return mesh.remove_elements(lambda x: (x[0] > 0.02) & (x[2] > 0.02))

    def in_insert(x):
        return (x[0] > 0.01) & (x[0] < 0.03) & (x[1] < 0.02) & (x[2] < 0.01)

    @skfem.BilinearForm
    def conduction(u, v, w):
        return np.where(in_insert(w.x), 60, 15) * dot(grad(u), grad(v))

    @skfem.LinearForm
    def heating(v, w):
        return np.where(in_insert(w.x), 2e6, 1e7 * w.x[2]) * v

    def temperatures(cells):
        mesh = bracket(cells)
        basis = skfem.Basis(mesh, skfem.ElementTetP2())

        def on(where):
            return basis.boundary(mesh.facets_satisfying(where, boundaries_only=True))

        cooled = on(lambda x: (x[0] > 0.0199) & (x[2] > 0.0199) & (x[1] > 1e-6) & (x[1] < 0.0399))
        chip, side = on(lambda x: x[0] < 1e-9), on(lambda x: x[1] > 0.0399)
        matrix = conduction.assemble(basis) + 900 * mass.assemble(cooled)
        load = heating.assemble(basis) + 900 * 20 * unit_load.assemble(cooled)
        load += 12 / 0.04**2 * unit_load.assemble(chip)
        load += skfem.LinearForm(lambda v, w: -2e5 * w.x[0] * v).assemble(side)
        fixed = basis.get_dofs(lambda x: x[0] > 0.0399).all()
        system = skfem.condense(matrix, load, x=basis.zeros() + 30, D=fixed)
        u = skfem.solve(*system, solver=skfem.solver_iter_pcg(rtol=1e-9))
        return basis.probes(points.T / 100) @ u

    points = np.array([[0, 1.5, 3], [2, 1, 0.5], [1, 0.5, 0.5], [3, 3, 2], [1, 4, 1], [2, 2, 3]])
    mesh = bracket(2)
    trimesh.Trimesh(100 * mesh.p.T, mesh.facets[:, mesh.boundary_facets()].T).export(
        wos.folder / "part.stl"
    )
    insert = {"box": {"min": [1, -1, 0], "max": [3, 2, 1]}, "conductivity": 60, "source": 2e6}
    problem = {
        "unit": "cm",
        "domain": {"mesh": "part.stl"},
        "parts": {
            "chip": {"where": "x == 0"},
            "side": {"where": "y == 4"},
            "held": {"where": "x == 4"},
            "step": {"at": [[3, 2, 2], [2, 2, 3]]},
        },
        "conductivity": 15,
        "source": "1e5*z",
        "regions": [insert],
        "boundary": {
            "chip": {"power": 12},
            "side": {"flux": "-2e3*x"},
            "held": 30,
            "step": {"convection": 900, "ambient": 20},
            "default": "insulated",
        },
        "points": points.tolist(),
    }
    assert_agrees(wos.solve(problem, "harmonic", n=4000), temperatures(4), temperatures(8), 2.5)
