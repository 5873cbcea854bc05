"""Ways to run the cells, and checks of their error bars against known answers."""

import numpy as np
from totals.shapes_and_checks import box

import wos_cli as wos
from wos_cli.cells.refinement import Assessment, Budget, refine
from wos_cli.cells.setup.problem import BoundaryData, CellProblem
from wos_cli.model.build import build_model
from wos_cli.spec.load import load_geometry

_NAMES = {
    **vars(np),
    "atan2": np.arctan2,
}
# A fin in still air. Walks take over a thousand steps to leave it.
FIN = {
    "domain": box(None, [0, 0], [1, 0.25]),
    "conductivity": 20,
    "boundary": {"xmin": {"flux": 10}, "default": {"convection": 1, "ambient": 0}},
}


def solve(problem, **keys):
    return wos.solve(problem, **{"method": "cells", "workers": 1, **keys})


def evaluate(formula, points):
    """Evaluate a spec's expression, or a list of them, by Python and not by wos."""
    if isinstance(formula, list):
        return np.stack([evaluate(one, points) for one in formula], axis=1)
    with np.errstate(all="ignore"):
        return eval(formula, _NAMES, dict(zip("xyz", np.transpose(points), strict=False)))


def gradient_of(formula, points, step=1e-6):
    shifts = step * np.eye(points.shape[1])
    changes = [evaluate(formula, points + s) - evaluate(formula, points - s) for s in shifts]
    return np.stack(changes, axis=-1) / (2 * step)


def scattered(low, high, count=200):
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0)).max()


def assert_bars_hold(values, bars, exact):
    """Check that 90% of the errors are within two bars, and that all are within six."""
    ratios = np.abs(values - exact) / bars
    assert np.mean(ratios <= 2) >= 0.9 and ratios.max() <= 6, (np.mean(ratios <= 2), ratios.max())


def assert_solved(result, exact, tolerance):
    """Check the bars and the tolerance where the cells gave u. `exact` covers every target."""
    rows = result.samples > 0
    assert result.statistics["method"] == "cells" and rows.sum() >= len(rows) / 4
    assert_bars_hold(result.u[rows], result.stderr[rows], exact[rows])
    assert result.statistics["converged"] and rms(result.stderr[rows]) <= tolerance
    assert rms((result.u - exact)[rows]) <= 2 * tolerance


def cell_problem(problem, points):
    source = load_geometry(problem)  # it holds any meshes that are in memory
    model = build_model(source.spec)
    return CellProblem.of(model, BoundaryData.of(model), np.array(points, float))


class _AnyError:
    def assess(self, approximation):
        return Assessment(0.0, 0.0, None)


def first_level(problem, points):
    """Return the approximation on the first dozen cells or so."""
    return refine(cell_problem(problem, points), _AnyError(), Budget(0)).approximation
