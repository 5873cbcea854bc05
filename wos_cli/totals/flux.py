"""The flow into the domain through each part, ∮ k ∂u/∂n, and the mean of u over it."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wos_cli.arrays import Bools, Floats
from wos_cli.errors import InputError, listing
from wos_cli.jobs import Executor
from wos_cli.problem.boundary import BoundaryValues, point_text
from wos_cli.problem.infinity import INFINITY
from wos_cli.problem.parts import entries_of_elements
from wos_cli.spec.load import SpecFile
from wos_cli.totals.contacts import Contacts
from wos_cli.totals.crossing import Crossing
from wos_cli.totals.model import Model
from wos_cli.totals.on_surface import FixedMean
from wos_cli.totals.results import Balance, Figure, Flux, PartFlow
from wos_cli.totals.schedule import Term, Totals
from wos_cli.totals.setting import Setting
from wos_cli.totals.surfaces import Surface
from wos_cli.totals.values import GivenValues

_JUMP = 1e-4  # of the values' spread: a smaller step between two parts is rounding
_DISCERNIBLE = 4  # standard errors
_NO_FLOW = 0.1  # of what one walk can score: the scale of errors where no flow can be discerned

log = logging.getLogger(__name__)


def flux(source: SpecFile, rtol: float, executor: Executor, resume: Path | None = None) -> Flux:
    """Each flow's standard error is at most `rtol` times the largest flow."""
    with source.locating():
        model = Model.of(source, rtol)
        if not model.spec.boundary:
            raise InputError("this key is required: flows follow from it.", ("boundary",))
        names = list(model.spec.boundary)
        setting = _setting(model, names)
        contacts = setting.contacts()
        setting = setting.with_contacts(contacts)
        sheet = _Sheet(_areas(setting), _infinite(setting, contacts, names), setting)
        request = model.request(setting, sheet.terms(), sheet.means.stop + 2, sheet.allowance)
        outcome = model.sample("flux", request, executor, resume)
    parts, balance = _Report(model, sheet, outcome.totals).of(names)
    return Flux(
        parts=parts,
        balance=balance,
        unit="W" if model.domain.dimension == 3 else "W/m",
        rtol=rtol,
        walks=outcome.walks,
        converged=outcome.converged,
    )


def _setting(model: Model, names: list[str]) -> Setting:
    domain = model.domain
    boundary = BoundaryValues(domain, model.spec.boundary, model.spec.domain)
    labels = entries_of_elements(domain, names)
    values = GivenValues.of(domain, boundary)
    return Setting(model.walker, labels, np.ones(len(names), bool), values, model.rtol)


def _areas(setting: Setting) -> Floats:
    return np.array(
        [Surface(part).whole_area * Surface(part).is_exposed() for part in setting.parts]
    )


def _infinite(setting: Setting, contacts: list[Contacts], names: list[str]) -> Bools:
    """(parts, channels): where a part touches another that has a different fixed value."""
    assert isinstance(setting.values, GivenValues)
    f, spread = setting.values.boundary, setting.values.spread
    infinite = np.zeros((len(names), f.channels), bool)
    example = ""
    for found in contacts:
        pairs = setting.labels[[found.elements, found.other_elements]]
        held = setting.fixed[pairs].all(0)
        found, pairs = Contacts._make(column[held] for column in found), pairs[:, held]
        here, there = f(found.points, found.elements), f(found.other_points, found.other_elements)
        at, channel = np.nonzero(np.abs(here - there) > _JUMP * spread + 1e-12 * np.abs(here))
        infinite[pairs[:, at], channel] = True
        if len(at) and not example:
            first, second = (names[part] for part in pairs[:, at[0]])
            example = (
                f"at {point_text(found.points[at[0]])}, {first} is {here[at[0], channel[0]]:.6g} "
                f"and {second} is {there[at[0], channel[0]]:.6g}"
            )
    if example:
        log.warning(
            "The flow through %s is infinite, since different fixed values touch: %s. Put an "
            "`insulated` gap between them, or give one `convection` instead.",
            listing([names[part] for part in np.flatnonzero(infinite.any(1))]),
            example,
        )
    return infinite


@dataclass(frozen=True)
class _Sheet:
    """The totals' rows: each part's flow, each part's mean, and then the source and the loss."""

    areas: Floats
    infinite: Bools
    setting: Setting

    @property
    def flows(self) -> slice:
        return slice(len(self.areas))

    @property
    def means(self) -> slice:
        return slice(len(self.areas), 2 * len(self.areas))

    def terms(self) -> list[tuple[int, Term]]:
        terms: list[tuple[int, Term]] = []
        for part in np.flatnonzero(self.areas).tolist():
            terms.append((self.means.start + part, FixedMean(part)))
            if not self.infinite[part].all():
                terms.append((part, Crossing(part)))
        return terms

    def allowance(self, totals: Totals, doubt: float) -> Floats:
        error = np.sqrt(totals.variance)
        size = np.abs(totals.value) + doubt * error
        counted = np.ones(size.shape, bool)
        counted[self.flows], counted[self.means] = ~self.infinite, False
        largest = (size * counted).max(0)
        discerned = (counted & (np.abs(totals.value) > _DISCERNIBLE * error)).any(0)
        least = _NO_FLOW * (totals.grain * counted).max(0)
        scale = np.where(counted, np.where(discerned, largest, np.maximum(largest, least)), np.inf)
        means = totals.value[self.means][self.areas > 0]
        scale[self.means] = np.maximum(self.setting.values.spread, np.ptp(means, axis=0))
        return np.asarray(self.setting.rtol * scale + 1e-12 * size)


@dataclass(frozen=True)
class _Report:
    model: Model
    sheet: _Sheet
    totals: Totals

    def of(self, names: list[str]) -> tuple[dict[str, PartFlow], Balance]:
        sheet, domain = self.sheet, self.model.domain
        value, error = self.totals.value.copy(), np.sqrt(self.totals.variance)
        value[sheet.flows][sheet.infinite] = error[sheet.flows][sheet.infinite] = np.nan
        means, mean_errors = (
            a[sheet.means] + np.where(sheet.areas, 0, np.nan)[:, None] for a in (value, error)
        )
        value, error = value * self.model.scale, error * self.model.scale
        total = value[sheet.flows].sum(0) + value[-2] - value[-1]
        total_error = np.sqrt((error[sheet.flows] ** 2).sum(0) + (error[-2:] ** 2).sum(0))
        parts = {
            name: PartFlow(
                flux=self._figure(value[part]),
                stderr=self._figure(error[part]),
                area=float(sheet.areas[part]),
                mean=self._figure(means[part]),
                mean_stderr=self._figure(mean_errors[part]),
            )
            for part, name in enumerate(names)
        }
        is_open = domain.is_open and domain.dimension == 3
        if is_open and INFINITY in parts:
            far = self._values.boundary(np.full((1, 3), np.inf), np.array([domain.infinity]))[0]
            parts[INFINITY] = PartFlow(
                flux=self._figure(-total),
                stderr=self._figure(total_error),
                area=None,
                mean=self._figure(far),
                mean_stderr=self._figure(0 * far),
            )
        return parts, Balance(
            source=self._figure(value[-2]),
            absorbed=self._figure(value[-1]),
            sum=self._figure(total),
            stderr=self._figure(total_error),
            escapes=is_open,
        )

    @property
    def _values(self) -> GivenValues:
        assert isinstance(self.sheet.setting.values, GivenValues)
        return self.sheet.setting.values

    def _figure(self, channels: Floats) -> Figure:
        figures = [float(one) + 0.0 if np.isfinite(one) else None for one in channels]
        return figures if self._values.boundary.listed else figures[0]
