"""The starters for totals, against finite elements and symmetry."""

import numpy as np
import pytest
import skfem
from driver import ROOT
from shapes_and_checks import assert_flows, assert_matrix, by_each_method, capacitance, flux
from skfem.helpers import dot, grad

from wos_cli.problem.prepare import prepare
from wos_cli.spec.load import load_spec

STARTERS = ROOT / "wos_cli" / "starters"


@pytest.mark.parametrize("name", ["bus", "microstrip", "wall"])
def test_each_starter_can_be_solved_as_a_field_too(name):
    assert prepare(load_spec(STARTERS / f"{name}.yaml")).starts


def test_the_bus_is_symmetric():
    result = capacitance(STARTERS / "bus.yaml", 0.03)
    assert result.conductors == ["a1", "a2", "b1", "b2"] and (result.matrix.sum(1) > 0).all()
    assert_matrix(result, result.matrix[[1, 0, 3, 2]][:, [1, 0, 3, 2]], bias=0.02)


@by_each_method
def test_the_microstrip_has_the_textbooks_capacitance(method):
    """Hammerstad and Jensen's formula gives 50.6 ohms and an effective permittivity of 3.33."""
    farads = np.sqrt(3.33) / (299_792_458 * 50.6)
    assert_matrix(capacitance(STARTERS / "microstrip.yaml", 0.03, method), farads, bias=0.003)


@by_each_method
def test_the_wall_loses_what_finite_elements_say(method):
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 0.4, 81), np.linspace(0, 0.215, 44))
    basis = skfem.Basis(mesh.with_defaults(), skfem.ElementQuad1())

    @skfem.BilinearForm
    def conduction(u, v, w):
        x, y = w.x
        k = np.select([y < 0.015, y > 0.115, abs(x - 0.2) < 0.025], [0.25, 0.8, 0.13], 0.04)
        return k * dot(grad(u), grad(v))

    mass = skfem.BilinearForm(lambda u, v, _: u * v)
    indoors, outdoors = (
        h * mass.assemble(basis.boundary(side)) for side, h in (("bottom", 7.7), ("top", 25))
    )
    load = (20 * indoors - 5 * outdoors) @ basis.ones()
    u = skfem.solve(conduction.assemble(basis) + indoors + outdoors, load)
    lost = (indoors @ (20 - u)).sum()
    assert_flows(flux(STARTERS / "wall.yaml", 0.06, method), {"ymin": lost, "ymax": -lost})
