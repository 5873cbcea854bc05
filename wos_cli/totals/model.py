"""A spec made concrete for its totals, which need no targets."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xxhash

from wos_cli import __version__
from wos_cli.arrays import Bools, Floats
from wos_cli.errors import InputError
from wos_cli.geometry.domain import Domain
from wos_cli.jobs import Executor
from wos_cli.problem.prepare import shaped_domain
from wos_cli.spec.load import SpecFile
from wos_cli.spec.models import Spec
from wos_cli.totals.ledger import Ledger
from wos_cli.totals.schedule import Outcome, Request, Term, Totals, sample_until_exact
from wos_cli.totals.setting import Setting
from wos_cli.walks.starts import Starts
from wos_cli.walks.walker import Walker

VACUUM = 8.8541878188e-12  # its permittivity, in F/m
LEAST_RTOL = 1e-6
_CELLS_A_BODY, _CELLS = 300, (8000, 300_000)  # of the atlas; and the least and most in all
_FOR_TARGETS = {"grid", "points", "surface", "cache", "n", "tolerance", "delta", "exact", "epsilon"}


@dataclass(frozen=True)
class Model:
    source: SpecFile
    domain: Domain
    rtol: float

    @classmethod
    def of(cls, source: SpecFile, rtol: float) -> "Model":
        if isinstance(rtol, bool | str) or not LEAST_RTOL <= rtol < 1:
            raise InputError(
                f"rtol is a share of the result, from {LEAST_RTOL:g} to under 1, such as 0.005 "
                f"for half a percent; not {rtol!r}."
            )
        domain = shaped_domain(source.spec)
        return cls(source, domain, float(rtol))

    @property
    def spec(self) -> Spec:
        return self.source.spec

    @property
    def scale(self) -> float:
        """Turns a flow in the domain's units into SI."""
        return math.pow(self.spec.metres, self.domain.dimension - 2)

    @cached_property
    def walls(self) -> Bools:
        """For each element."""
        return np.zeros(len(self.domain.facets) + len(self.domain.balls), bool)

    @cached_property
    def walker(self) -> Walker:
        """Its walks go on to the boundary itself, whatever `epsilon` is."""
        domain = self.domain
        nowhere = Starts(np.empty((0, domain.dimension)), np.empty(0))
        cells = int(np.clip(_CELLS_A_BODY * len(domain.bodies), *_CELLS))
        return Walker(domain, nowhere, domain.resolution, self.spec.seed, surface_cells=cells)

    def request(
        self,
        setting: Setting,
        terms: Sequence[tuple[int, Term]],
        height: int,
        allowance: Callable[[Totals, float], Floats],
    ) -> Request:
        """For `height` rows of totals, with each term added to the row that is paired with it."""
        # Unless it is given, the limit is for each part, so that it does not bind many of them.
        each = 1 if "max_walks" in self.spec.model_fields_set else len(setting.parts)
        rows, limit = np.array([row for row, _ in terms]), each * self.spec.max_walks
        return Request(setting, [term for _, term in terms], rows, height, allowance, limit)

    def sample(
        self, kind: str, request: Request, executor: Executor, resume: Path | None
    ) -> Outcome:
        """`resume` is a file for the sums, or a folder for one."""
        identity, columns = (
            self._identity(kind, request.setting),
            len(request.setting.values.spread),
        )
        if resume and resume.is_dir():
            resume /= f"{self.source.path.stem[:100]}.{kind}-{identity[:8]}.unfinished"
        ledger = Ledger(len(request.terms), columns, identity, resume)
        return sample_until_exact(request, ledger, executor)

    def _identity(self, kind: str, setting: Setting) -> str:
        spec = self.spec.model_dump(mode="json", exclude={*_FOR_TARGETS, "domain"})
        text = json.dumps([kind, __version__, self.rtol, self.domain.digest, spec])
        return xxhash.xxh3_128_hexdigest(text.encode() + setting.labels.astype("<i4").tobytes())
