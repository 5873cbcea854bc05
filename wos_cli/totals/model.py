"""A spec made concrete for its totals, which need no targets."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xxhash

from wos_cli import __version__
from wos_cli.arrays import Bools, Floats, Ints
from wos_cli.errors import InputError
from wos_cli.estimators.applied_field import applied_field
from wos_cli.estimators.fit.effort import Demand, Effort
from wos_cli.estimators.scores import Data
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.shapes import Body
from wos_cli.jobs import Executor
from wos_cli.problem.boundary import BoundaryValues
from wos_cli.problem.equation import data_of, with_faceted_walls
from wos_cli.problem.materials import conductivities_of
from wos_cli.problem.prepare import shaped_domain, shaped_regions
from wos_cli.problem.uniqueness import check_unique
from wos_cli.spec.models import Spec
from wos_cli.totals.ledger import Ledger
from wos_cli.totals.materials import Materials
from wos_cli.totals.patches import Patch, whole_boundary
from wos_cli.totals.schedule import (
    FIRST_SAMPLES,
    Outcome,
    Request,
    Term,
    Totals,
    sample_until_exact,
)
from wos_cli.totals.setting import Setting, Values
from wos_cli.totals.sums import FITTED
from wos_cli.totals.values import EquationValues
from wos_cli.walks.medium import FIXED
from wos_cli.walks.starts import Starts
from wos_cli.walks.walker import Walker

LEAST_RTOL = 1e-6
_CELLS_A_BODY, _CELLS = 300, (8000, 300_000)  # of the atlas; and the least and most in all
_FOR_TARGETS = {"grid", "points", "surface", "cache", "n", "tolerance", "delta", "exact", "epsilon"}
_FIT_BELOW = 0.03  # rtol; a rougher answer comes sooner than a fit would
_LEAST_GAIN, _GAIN_OVER_MIRRORS = 2.5, 12  # that a fit must have, to pay for what it costs
# By the least rtol that they serve. Beside a fine answer's fit, a few more cost little.
_FIRST_SAMPLES = ((0.06, 512), (0.025, 1024), (0.002, FIRST_SAMPLES), (0, 3 * FIRST_SAMPLES))
_FIRST_STEPS = 1 << 21  # for a term, about
_PLACED_TERMS = 64
_HARDER_THAN_A_VALUE = 10  # a flow is, in relative error for the same walks

Terms = list[tuple[int, Term]]  # each with the row of the totals that it adds to


@dataclass(frozen=True)
class Model:
    spec: Spec
    name: str
    rtol: float
    domain: Domain
    regions: tuple[Body, ...]
    f: BoundaryValues
    data: Data | None  # unless the equation is Laplace's, with fixed values

    @classmethod
    def of(cls, spec: Spec, name: str, rtol: float) -> "Model":
        if isinstance(rtol, bool) or not (
            isinstance(rtol, int | float | np.floating) and LEAST_RTOL <= rtol < 1
        ):
            raise InputError(
                f"rtol is a share of the result, from {LEAST_RTOL:g} to under 1, such as 0.005 "
                f"for half a percent; not {rtol!r}."
            )
        domain = with_faceted_walls(spec, shaped_domain(spec))
        regions = shaped_regions(spec, domain)
        f = BoundaryValues(domain, spec.boundary, spec.domain)
        if data := data_of(spec, domain, regions, f):
            check_unique(data.medium)
        return cls(spec, name, float(rtol), domain, regions, f, data)

    @property
    def scale(self) -> float:
        """Turns a flow in the domain's units into SI."""
        return math.pow(self.spec.metres, self.domain.dimension - 2)

    @cached_property
    def walls(self) -> Bools:
        """For each element."""
        return (
            self.data.medium.transfer[:-1] < FIXED
            if self.data
            else np.zeros(self.domain.infinity, bool)
        )

    @cached_property
    def boundary(self) -> Patch:
        return whole_boundary(self.domain)

    def setting(self, labels: Ints, fixed: Bools, values: Values) -> Setting:
        """Its walks go on to the boundary itself, whatever `epsilon` is."""
        domain, medium = self.domain, self.data.medium if self.data else None
        starts = Starts(np.mean(domain.bounds, axis=0, keepdims=True), np.zeros(1))
        cells = int(np.clip(_CELLS_A_BODY * len(domain.bodies), *_CELLS))
        walker = Walker(domain, starts, domain.resolution, self.spec.seed, surface_cells=cells)
        if medium:
            from wos_cli.walks.stars.walker import StarWalker

            walker = StarWalker(domain, starts, domain.resolution, self.spec.seed, medium=medium)
        materials = Materials(domain, conductivities_of(self.spec), self.regions, medium)
        return Setting(walker, materials, self.boundary, labels, fixed, values, self.rtol)

    def request(
        self,
        setting: Setting,
        terms_of: Callable[[Setting], Terms],
        height: int,
        allowance: Callable[[Totals, float], Floats],
    ) -> Request:
        """For `height` rows of totals."""
        first = next(samples for rtol, samples in _FIRST_SAMPLES if self.rtol >= rtol)
        if self.data:
            setting, affordable = self._tried_out(setting, terms_of(setting))
            first = min(first, affordable)
        terms = terms_of(setting)
        # Unless it is given, the limit is for each part, so that it does not bind many of them.
        each = 1 if "max_walks" in self.spec.model_fields_set else len(setting.parts)
        rows, limit = np.array([row for row, _ in terms], np.int64), each * self.spec.max_walks
        return Request(setting, [term for _, term in terms], rows, height, allowance, limit, first)

    def sample(
        self, kind: str, request: Request, executor: Executor, resume: Path | None
    ) -> Outcome:
        """`resume` is a file for the sums, or a folder for one."""
        identity, columns = self._identity(kind, request), len(request.setting.values.spread)
        if resume and resume.is_dir():
            resume /= f"{self.name[:100]}.{kind}-{identity[:8]}.unfinished"
        ledger = Ledger(len(request.terms), columns, identity, resume)
        return sample_until_exact(request, ledger, executor)

    def _tried_out(self, setting: Setting, terms: Terms) -> tuple[Setting, int]:
        """With a fit that suits where the terms' walks start; and the samples to begin with."""
        from wos_cli.estimators.fit.all_conditions import fit_all_conditions
        from wos_cli.walks.stars.walker import StarWalker

        rng, some = np.random.default_rng(self.spec.seed), terms[:: 1 + len(terms) // _PLACED_TERMS]
        places = np.vstack(
            [self.domain.facets[:0, 0], *(term.places(setting, rng) for _, term in some)]
        )
        if not len(places):
            return setting, FIRST_SAMPLES
        walker = replace(setting.walker, starts=Starts(places, np.zeros(len(places))))
        assert isinstance(walker, StarWalker)
        if not walker.trial.ended:
            raise InputError(
                f"not one trial walk ended within {walker.trial.steps:.2g} steps, so this would "
                "take too long. Walks are long where nearly all is insulated, walls are thin, or "
                "a good conductor lies in a poor one: make that a hole with a fixed value.",
                ("boundary",),
            )
        values = setting.values
        if isinstance(values, EquationValues):
            values = replace(values, fit=applied_field(self.domain, values.data))
            if self.rtol < _FIT_BELOW:
                fit, _, gain = fit_all_conditions(walker, values.data, self._effort(values))
                if gain.mean() > (_GAIN_OVER_MIRRORS if setting.mirrors else _LEAST_GAIN):
                    spread = values.spread * np.clip(gain**-0.5, FITTED, 1)
                    values = replace(values, fit=fit, spread=spread)
                    setting = replace(setting, windows={})  # they were chosen with mirrors in mind
        first = int(np.clip(_FIRST_STEPS / (4 * walker.trial.steps), 32, FIRST_SAMPLES))
        return replace(setting, walker=walker, values=values), first

    def _effort(self, values: EquationValues) -> Effort:
        """As for one value, with a tolerance that would need about as many walks."""
        demand = Demand(self.spec.max_walks, self.rtol * values.spread.max() / _HARDER_THAN_A_VALUE)
        return Effort(demand, 1, 1.0, self.domain.dimension, values.data.channels)

    def _identity(self, kind: str, request: Request) -> str:
        """All that decides the sums. Whether a fit helps can hang on the processor's last bits."""
        spec = self.spec.model_dump(mode="json", exclude={*_FOR_TARGETS, "domain"})
        for region, body in zip(spec["regions"], self.regions, strict=True):
            region["mesh"] = Domain((body,)).digest
        terms, labels = list(map(repr, request.terms)), request.setting.labels.astype("<i4")
        text = json.dumps(
            [kind, __version__, self.rtol, self.domain.digest, spec, terms, request.max_walks]
        )
        return xxhash.xxh3_128_hexdigest(text.encode() + labels.tobytes())
