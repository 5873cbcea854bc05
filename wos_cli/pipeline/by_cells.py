"""A field by the cells: as the answer, checked by walks, or as the control variate of walks."""

import logging
import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wos_cli.cells import costs
from wos_cli.cells.approximation import Approximation
from wos_cli.cells.attempt import attempt, control_variate
from wos_cli.cells.point_values import PointGoal, PointValues, typical_error
from wos_cli.cells.refinement import Stop
from wos_cli.cells.setup.problem import BoundaryData
from wos_cli.cells.walks.checks import checked
from wos_cli.cells.walks.estimates import WalkEstimate, estimate_of, walked_to_tolerance
from wos_cli.cells.walks.sampling import Sampler, starts_for
from wos_cli.cells.walks.scores import CellWalks
from wos_cli.geometry.measures import units
from wos_cli.model.definition import Model
from wos_cli.model.given_range import DEFAULT_RELATIVE_TOLERANCE, given_range
from wos_cli.pipeline.solving.assembly import solution_at
from wos_cli.problem.targets import Targets
from wos_cli.results.solution import Solution
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.runtime.jobs import Executor
from wos_cli.runtime.status import offer_estimate

# As a control variate, the cells aim at this share of the tolerance, for at most this long by the
# model of their cost. Heuristic; they affect only speed.
_CONTROL_SHARE = 0.05
_CONTROL_SECONDS = 4.0
_SHEET_CLEARANCE = 1e-6  # of the diagonal: enough that the cells can tell a point's side of a sheet

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CellField:
    """A model and its targets, for the cells to solve."""

    model: Model
    targets: Targets
    with_gradient: bool
    executor: Executor

    def solve(self) -> Solution | None:
        """Return the solution, or None if walks that reuse each other should find it."""
        if self.model.spec.method != "walks" and (solution := self._answer()):
            return solution
        are_long = (
            costs.expected_steps(self.model.conditions, self.model.materials) > costs.LONG_WALK
        )
        return self._by_walks() if are_long and not self.with_gradient else None

    def _answer(self) -> Solution | None:
        """Return the cells' own solution, or None if the walks should solve the problem."""
        began, goal = time.perf_counter(), self._goal()

        def on_level(level: Approximation) -> None:
            offer_estimate(
                lambda: self._solution(goal.at_all_points(level), 0.0, {"method": "cells"})
            )

        data = BoundaryData.of(self.model)
        result = attempt(self.model, data, self._points, goal, self._walk_seconds(), on_level)
        if not result:
            offer_estimate(lambda: None)
            return None
        values, tolerance = (
            goal.at_all_points(result.approximation),
            goal.tolerance_for(result.approximation),
        )
        span, listed = goal.range_of(result.approximation), self.model.boundary_values.listed
        checks = checked(self._checkable(values), span, listed, self.executor)
        more = {"method": "cells", "tolerance": tolerance, "checks": checks.entries}
        solution = self._solution(values, checks.proved_error, more)
        if self.with_gradient:
            solution = self._with_gradient(solution, values, checks.proved_error / span)
        error = typical_error(solution.stderr[solution.samples > 0] ** 2)
        if result.stop is not Stop.CONVERGED:
            log.warning(
                "%s. The tolerance of %.3g is missed: the error is %.3g (root mean square), "
                "as the error bars say.",
                result.shortfall,
                tolerance,
                error,
            )
        solution.statistics.update(
            converged=result.stop is Stop.CONVERGED and error <= tolerance,
            seconds=time.perf_counter() - began,
        )
        return solution

    def _by_walks(self) -> Solution | None:
        """Return unbiased estimates by walks on what the cells leave, or None without cells."""
        began, spec = time.perf_counter(), self.model.spec
        goal = replace(self._goal(), share=_CONTROL_SHARE)
        level = control_variate(self.model, self._points, goal, _CONTROL_SECONDS)
        if not level:
            return None
        tolerance = goal.tolerance_for(level)
        job, values = CellWalks.of(level), goal.at_all_points(level)
        walked, starts = starts_for(job.data.medium, self._points, self.model.boundary_tolerance)

        def solution_of(estimate: WalkEstimate) -> Solution:
            more = {
                "method": "walks",
                "tolerance": tolerance,
                "cells": len(level.solution),
                "starts": len(starts),
                "walks": int(estimate.walks.sum()),
            }
            return solution_at(self.model, self.targets, self._rows[walked], *estimate, more)

        def on_start(sampler: Sampler) -> None:
            offer_estimate(
                lambda: solution_of(estimate_of(sampler)) if sampler.count.max() > 1 else None
            )

        pilot = Sampler(job, starts, values.u[walked], 0, self.executor)
        estimate = walked_to_tolerance(pilot, tolerance, spec.max_walks, on_start)
        if (error := typical_error(estimate.variance)) > tolerance:
            log.warning(
                "Stopped at the walk limit, short of the tolerance of %g: the root-mean-square "
                "standard error is %.3g. Raise `max_walks`.",
                tolerance,
                error,
            )
        solution = solution_of(estimate)
        solution.statistics["seconds"] = time.perf_counter() - began
        return solution

    @property
    def has_work(self) -> bool:
        return bool(len(self._rows))

    @cached_property
    def _is_given(self) -> Bools:
        """Whether each target lies where the value is fixed."""
        given, targets = self.targets.on_boundary, self.targets
        given[given] = self.model.conditions.dirichlet[
            self.model.domain.nearest(targets.points[given]).element
        ]
        return given

    @cached_property
    def _rows(self) -> Ints:
        """The targets at which the cells are evaluated."""
        wanted = self.targets.inside & ~self.targets.left_out
        return np.flatnonzero(wanted & (self.with_gradient | ~self._is_given))

    @cached_property
    def _points(self) -> Floats:
        """Those targets' places, with any that lie just outside moved onto the boundary."""
        domain = self.model.domain
        points, clearance = self.targets.points[self._rows], _SHEET_CLEARANCE * domain.diagonal
        close = np.flatnonzero(self.targets.distance[self._rows] < clearance)
        near = domain.nearest(points[close])
        away = (
            units(domain.shortest(points[close] - near.point))
            * domain.on_sheet(near.element)[:, None]
        )
        is_moved = self.targets.on_boundary[self._rows[close]] | domain.on_sheet(near.element)
        points[close[is_moved]] = (near.point + clearance * away)[is_moved]
        return domain.wrapped(points)

    def _goal(self) -> PointGoal:
        materials, points = self.model.materials, self._points
        conductivity = np.zeros(len(points))
        if materials.is_mixed:  # A point on the boundary may lie on a region's surface too.
            deep = self.targets.distance[self._rows] > self.model.boundary_tolerance
            conductivity[deep] = materials.conductivity_at(points[deep])
        needs_value = ~self._is_given[self._rows]
        local = self.model.domain.frame.to_local(points)
        return PointGoal(
            local,
            conductivity,
            needs_value,
            self.with_gradient,
            self._given,
            self.model.spec.tolerance,
        )

    @cached_property
    def _given(self) -> Floats:
        return given_range(self.model)

    def _walk_seconds(self) -> float:
        span, tolerance = np.ptp(self._given, axis=0).max(), self.model.spec.tolerance
        is_driven_by_values = span and not (
            self.model.source or self.model.conditions.has_flux.any()
        )
        relative = (
            tolerance / span if tolerance and is_driven_by_values else DEFAULT_RELATIVE_TOLERANCE
        )
        return costs.field_seconds(self.model, len(self._rows), relative)

    def _checkable(self, values: PointValues) -> PointValues:
        """Return the values at the targets that walks can start from, or else inside the cells."""
        free = ~self._is_given[self._rows]
        if free.all():
            return values
        if not free.any():
            return PointValues.inside_cells(values.approximation)
        return PointValues(values.approximation, values.points[free], values.conductivity[free])

    def _solution(
        self, values: PointValues, proved_error: Floats | float, more: dict[str, Any]
    ) -> Solution:
        free, walks = (
            ~self._is_given[self._rows],
            sum(check["walks"] for check in more.get("checks", ())),
        )
        more |= {
            "cells": len(values.approximation.solution),
            "walks": walks,
            "starts": len(more.get("checks", ())),
        }
        variance = values.variance[free] + np.square(proved_error)
        samples = np.ones(len(variance), np.int64)
        return solution_at(
            self.model, self.targets, self._rows[free], values.u[free], variance, samples, more
        )

    def _with_gradient(
        self, solution: Solution, values: PointValues, proved_share: Floats
    ) -> Solution:
        from wos_cli.estimators.at_boundary.extrapolation import BoundaryGradient
        from wos_cli.pipeline.solving.peak import peaks_of
        from wos_cli.problem import Problem
        from wos_cli.walks.starts import Starts

        shape, scale = (*solution.u.shape, solution.points.shape[1]), self.model.domain.frame.scale
        gradient, variance = np.full((2, *shape), np.nan)
        gradient[self._rows] = values.gradient / scale
        variance[self._rows] = (
            values.gradient_variance + (values.gradient * proved_share[:, None]) ** 2
        ) / scale**2
        stderr, no_starts = np.sqrt(variance), Starts(self._points[:0], np.empty(0))
        exact = BoundaryGradient(
            gradient, 0 * variance, np.linalg.norm(stderr * units(gradient), axis=2)
        )
        peaks = peaks_of(
            Problem(self.model, "", self.targets, no_starts),
            exact,
            np.flatnonzero(self.targets.on_boundary),
        )
        statistics = solution.statistics | {"boundary_walks": 0, "peak_gradient": peaks}
        return replace(solution, gradient=gradient, gradient_stderr=stderr, statistics=statistics)
