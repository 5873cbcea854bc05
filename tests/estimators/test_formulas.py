"""The compiled sums against the formulas of docs/method.md, written out in float64."""

import numpy as np
import pytest
from driver import CUBE, SQUARE

from wos_cli.estimators import walk_set
from wos_cli.estimators.control_variates import charges
from wos_cli.estimators.error_bars.pooling import ExpectedVariance
from wos_cli.estimators.sums.half_plane import cayley_map
from wos_cli.exporting import export_records
from wos_cli.geometry.scene import Frame

PROBLEMS = {
    2: {"domain": SQUARE, "grid": {"shape": [15, 13]}},
    3: {"domain": CUBE, "grid": {"shape": [9, 8, 7]}},
}


@pytest.fixture(autouse=True)
def no_pooled_variance(monkeypatch):
    """Switch off the variance pooled from neighbours, which test_error_bars.py checks instead."""
    monkeypatch.setattr(ExpectedVariance, "shortfall", lambda _, own, unit_variance: 0 * own)


def reference_sums(walks, n, x, scheme, centre, period=None):
    """Return u, its standard error, its bound and the number of samples at the target x."""
    d = len(x)
    c, r = walks["start"][::n], walks["radius"][::n]
    y, v = walks["first_step"].reshape(-1, n, d), walks["value"].reshape(-1, n) - centre
    if period is not None:
        x = x - period * np.rint((x - c) / np.where(period, period, np.inf))
    rho = np.linalg.norm(x - c, axis=1) / r
    near = rho < ({2: 0.447, 3: 0.176}[d] if scheme == "equal" else 1 - 1e-6)
    gap = (np.linalg.norm(np.broadcast_to(x, c.shape)[:, None] - y, axis=2) / r[:, None])[near]
    rho, terms = rho[near], (1 - rho[near, None] ** 2) / gap**d * v[near]
    w = np.ones_like(rho) if scheme == "equal" else (1 - rho) ** (2 * d) / (1 - rho**2) ** 2
    spread = terms.var(1, ddof=1) if n > 1 else terms[:, 0] ** 2
    moment = (1 + rho**2) / (1 - rho**2) ** (d - 1) * np.abs(v).max() ** 2
    scale = n * w.sum() ** 2
    return (
        centre + w @ terms.mean(1) / w.sum(),
        np.sqrt(w**2 @ spread / scale),
        w**2 @ moment / scale,
        n * near.sum(),
    )


def assert_follows_formulas(solution, cache, n, centre=None, period=None):
    walks = dict(np.load(export_records(cache)))
    centre = walks["value"].mean() if centre is None else centre
    chosen = np.flatnonzero(solution.samples)[::3]
    u, stderr, bound, samples = np.transpose(
        [
            reference_sums(walks, n, x, solution.scheme, centre, period)
            for x in solution.points[chosen]
        ]
    )
    np.testing.assert_array_equal(solution.samples[chosen], samples)
    np.testing.assert_allclose(solution.u[chosen, 0], u, rtol=0, atol=1e-5)
    np.testing.assert_allclose(solution.stderr[chosen, 0], stderr, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(solution.bound[chosen, 0], bound, rtol=1e-5)


@pytest.mark.parametrize("scheme", ["equal", "variance"])
@pytest.mark.parametrize(("n", "centre"), [(1, None), (3, 0.0), (300, None)])
@pytest.mark.parametrize("d", [2, 3])
def test_the_papers_schemes_are_the_exact_sums(wos, d, n, centre, scheme):
    cache = wos.cache(PROBLEMS[d], boundary="2 + x*y + sin(3*x)", n=n)
    assert_follows_formulas(wos.reuse(cache, scheme, centre=centre), cache, n, centre)


@pytest.mark.parametrize("n", [29, 48, 2100])
@pytest.mark.parametrize("d", [2, 3])
def test_a_target_is_the_same_alone_in_its_tile_as_in_a_full_one(wos, d, n):
    """A lone target is summed with a walk in each lane, and 16 copies with a target in each."""
    starts = np.random.default_rng(n).uniform(-0.3, 0.3, (5, d))
    spec = {"domain": PROBLEMS[d]["domain"], "boundary": ["abs(x)", "x*y"], "n": n}
    cache, target = wos.cache(spec, points=starts.tolist()), np.full((1, d), 0.1)
    for scheme in ("variance", "harmonic"):
        alone, full = (
            wos.reuse(cache, scheme, points=target.repeat(copies, axis=0), gradient=True)
            for copies in (1, 16)
        )
        assert alone.samples[0] == full.samples[0] == 5 * n
        for name in ("u", "stderr", "gradient", "gradient_stderr"):
            ours, theirs = getattr(alone, name)[0], getattr(full, name)[0]
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("n", [7, 20_000])
@pytest.mark.parametrize("d", [2, 3])
def test_sums_keep_their_digits_all_round_the_rim(wos, d, n):
    """In 2D the point (−1, 0) is mapped to infinity, so targets crowd there."""
    spec = {"domain": PROBLEMS[d]["domain"], "boundary": "x + abs(y)", "n": n}
    cache = wos.cache(spec, points=[[0] * d])
    angles = np.r_[np.arange(6), np.pi + np.array([0, 1e-7, -1e-5, 1e-3, -0.03])]
    rim = np.c_[np.cos(angles), np.sin(angles), 0 * angles][:, :d]
    x = np.concatenate([rho * rim for rho in (0.3, 0.9, 0.99, 0.999)])
    walks = np.load(export_records(cache))
    distance = np.linalg.norm(x[:, None] - walks["first_step"], axis=2)
    terms = (1 - (x * x).sum(1))[:, None] / distance**d * walks["value"].ravel()
    # Positions have float32's error, and so do the sums, from which the mean value is taken.
    rounding = 3e-7 * (np.abs(terms) * (1 + d / distance)).mean(1) + 2e-6
    error = wos.reuse(cache, points=x, centre=0.0).u[:, 0] - terms.mean(1)
    np.testing.assert_array_less(np.abs(error), rounding)


def test_steps_at_and_beside_the_pole_reach_the_line_in_their_places():
    angles = np.pi - np.r_[0, 10.0 ** np.arange(-9, 0.5, 0.5), np.pi]
    steps = np.c_[np.cos(angles), np.sin(angles)].astype(np.float32)
    steps = np.r_[steps, steps * np.float32([1, -1]), np.float32([[-1, 0]])]
    t = cayley_map(steps).astype(float)
    np.testing.assert_allclose(np.c_[1 - t * t, 2 * t] / (1 + t * t)[:, None], steps, atol=2e-7)


def test_reuse_sees_across_a_periodic_wall_and_counts_a_start_once(wos):
    domain = {"box": {"min": [0, -1], "max": [0.7, 1]}, "periodic": ["x"]}
    cache = wos.cache(
        {"domain": domain, "boundary": "y + cos(2*pi*x/0.7)", "n": 4}, grid={"shape": [8, 12]}
    )
    assert_follows_formulas(wos.reuse(cache), cache, 4, period=np.array([0.7, 0]))


@pytest.mark.parametrize("n", [2, 5000])
def test_plain_is_the_mean_and_its_standard_error(wos, monkeypatch, n):
    monkeypatch.setattr(walk_set, "BATCH", 700)  # so that starts are pooled from several batches
    cache = wos.cache(
        {"domain": SQUARE, "boundary": "1e6 + x*y", "n": n}, points=[[0, 0], [0.5, 0.1], [0.5, 0.1]]
    )
    values, solution = (
        np.load(export_records(cache))["value"].reshape(3, n),
        wos.reuse(cache, "plain"),
    )
    np.testing.assert_allclose(solution.u[:, 0], values.mean(1), rtol=1e-15)
    np.testing.assert_allclose(solution.stderr[:, 0], values.std(1, ddof=1) / np.sqrt(n), rtol=1e-8)


def test_splitting_a_start_between_batches_keeps_the_sum(wos, monkeypatch):
    cache = wos.cache({"domain": SQUARE, "boundary": "x*y", "n": 9000}, points=[[0, 0], [0.3, 0.1]])
    whole = wos.reuse(cache)
    monkeypatch.setattr(walk_set, "BATCH", 2000)
    split = wos.reuse(cache)
    np.testing.assert_allclose(split.u, whole.u, atol=1e-7)
    np.testing.assert_allclose(split.stderr, whole.stderr, rtol=2e-3)


@pytest.mark.parametrize("scheme", ["plain", "equal", "variance", "harmonic"])
@pytest.mark.parametrize(("factor", "offset"), [(1, 1e6), (1e-25, 0), (1e25, 0)])
def test_the_units_and_zero_of_f_do_not_matter(wos, scheme, factor, offset):
    usual = wos.solve(PROBLEMS[2], scheme, boundary="abs(x - 0.2)", n=8)
    other = wos.solve(PROBLEMS[2], scheme, boundary=f"abs(x - 0.2) * {factor} + {offset}", n=8)
    # The fit's sites may fall differently, which moves its answer within its own tiny error.
    slack = 1e-4 if scheme == "harmonic" else 1e-7
    np.testing.assert_allclose((other.u - offset) / factor, usual.u, rtol=0, atol=slack)
    np.testing.assert_allclose(other.stderr / factor, usual.stderr, rtol=1e-5, atol=slack)


@pytest.mark.parametrize("scheme", ["plain", "equal", "variance", "harmonic"])
def test_a_constant_is_exact(wos, scheme):
    solution = wos.reuse(
        wos.cache(PROBLEMS[3], boundary=0.1, n=3, grid={"shape": [6, 5, 4]}), scheme, gradient=True
    )
    assert np.all(solution.u == 0.1) and not solution.stderr.any()
    assert not solution.gradient.any()


def test_each_channel_is_what_it_would_be_alone(wos):
    formulas = ["x*y", "1e4 + exp(x)"]
    inside = {**PROBLEMS[3], "delta": 0.01, "n": 5}
    together = wos.reuse(wos.cache(inside, boundary=formulas), gradient=True)
    for channel, formula in enumerate(formulas):
        alone = wos.reuse(wos.cache(inside, boundary=formula), gradient=True)
        for name in ("u", "stderr", "gradient"):
            np.testing.assert_allclose(
                getattr(together, name)[:, channel],
                getattr(alone, name)[:, 0],
                rtol=1e-6,
                atol=1e-6,
            )


@pytest.mark.parametrize("d", [2, 3])
def test_charges_give_the_fundamental_solution_and_its_gradient(d):
    rng = np.random.default_rng(d)
    points, sites, strengths = (
        rng.normal(size=(37, d)) * 10 ** rng.uniform(-3, 3, (37, 1)),
        rng.normal(size=(9, d)),
        rng.normal(size=(2, 9)),
    )
    frame = Frame(np.zeros(d), 1.0)
    g = charges.HarmonicExpansion(
        frame, frame.to_local(sites), strengths, np.zeros((3, 2)), np.zeros(2)
    )
    gaps = points[:, None] - sites
    r = np.linalg.norm(gaps, axis=2)
    np.testing.assert_allclose(
        g(points), (np.log(r**2) if d == 2 else 1 / r) @ strengths.T, atol=1e-11
    )
    slopes = gaps * (2 / r**2 if d == 2 else -1 / r**3)[..., None]
    np.testing.assert_allclose(g.gradient(points), strengths @ slopes, atol=1e-11)
