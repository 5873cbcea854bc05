"""The solution that one of the schemes gives from recorded walks."""

import logging
import time
from dataclasses import replace
from functools import partial

import numpy as np

from wos_cli.estimators.schemes import Estimator
from wos_cli.estimators.walk_set import Estimate
from wos_cli.pipeline.options import ReuseOptions
from wos_cli.pipeline.recording.finished import Finished
from wos_cli.pipeline.solving import diagnostics, long_runs
from wos_cli.pipeline.solving.assembly import assemble
from wos_cli.pipeline.solving.estimation import (
    estimate_near_boundary,
    estimator_for,
    geometric_error,
    significant_bias,
    with_new_wall_targets,
)
from wos_cli.pipeline.solving.unfinished import EstimateSoFar
from wos_cli.problem import Problem
from wos_cli.results.solution import Solution
from wos_cli.runtime.jobs import Executor
from wos_cli.runtime.status import offer_estimate, stage
from wos_cli.spec.physics import as_written
from wos_cli.storage.cache import Recorded
from wos_cli.storage.solution_file import Provenance

log = logging.getLogger(__name__)


@stage("Estimating")
def solution_from(
    cache: Recorded,
    problem: Problem,
    options: ReuseOptions,
    executor: Executor,
    estimator: Estimator | None = None,
    harmonic: Estimate | None = None,
    *,
    compare: bool = True,
) -> Solution:
    """Estimate u at the problem's targets, and warn of anything that makes it unreliable.

    A run to a tolerance may pass on its `estimator` and its `harmonic` estimate, which are then
    reused. With `compare`, the statistics of `plain` are measured too, if the targets are the
    starts.
    """
    began, scheme = time.perf_counter(), options.scheme
    estimator = estimator or _estimator_for(cache, problem, options, executor)
    baseline = estimate = gradient = None
    bias = np.zeros(problem.boundary.channels)
    near_boundary = estimate_near_boundary(problem, executor)
    if estimator:
        so_far = EstimateSoFar(
            problem, lambda: [Finished.all_of(cache)], new_values=bool(options.boundary)
        )
        if not harmonic:  # a run to a tolerance has offered a better one
            offer_estimate(so_far)
        long_runs.announce_pilots(estimator.walker)
        compare &= scheme != "plain"
        if compare and np.array_equal(estimator.targets.centre, problem.starts.centre):
            plain = estimator.values("plain")
            baseline = assemble(problem, cache, "plain", plain, near_boundary).statistics
            baseline["seconds"] = time.perf_counter() - began
        known = harmonic if scheme == "harmonic" else None
        estimate = known or _values(estimator, options, so_far)
        offer_estimate(partial(assemble, problem, cache, scheme, estimate, near_boundary))
        if options.gradient:
            with stage("Gradients", share=0.8):
                gradient = estimator.gradient(scheme, estimate)
        bias = significant_bias(problem, estimator, scheme, estimate)
        estimate = with_new_wall_targets(problem, estimator, scheme, estimate)
        systematic = bias**2 + geometric_error(problem, estimator, scheme) ** 2
        estimate = estimate._replace(variance=estimate.variance + systematic)
    solution = assemble(problem, cache, scheme, estimate, near_boundary)
    solution.statistics.update(
        stopping_bias=float(bias.max()), seconds=time.perf_counter() - began, plain=baseline
    )
    if options.boundary:
        solution.statistics["new_boundary"] = as_written(problem.spec.boundary, problem.spec.walls)
    if problem.spec.tolerance and scheme != "harmonic":
        log.info(
            "The spec's tolerance was for --scheme harmonic; `%s` may fall short of it.", scheme
        )
    diagnostics.warn_of_lost_walks(cache.tally, cache.contents.layout.total)
    diagnostics.warn_of_unreached_targets(solution)
    if estimator:
        diagnostics.warn_of_too_few_walks(problem, estimator.survey)
    if options.gradient:
        from wos_cli.pipeline.solving.gradients import with_gradient

        solution = with_gradient(solution, problem, gradient, executor)
        solution.statistics["seconds"] = time.perf_counter() - began
    return solution


def provenance(cache: Recorded, problem: Problem) -> Provenance:
    """Return the record of the walks and the spec that a solution was made from."""
    spec, contents = problem.spec, cache.contents
    geometry = contents.identity["geometry"]
    return Provenance(contents.key, geometry, spec.seed, problem.spec_text, spec.model_dump_json())


def _values(estimator: Estimator, options: ReuseOptions, so_far: EstimateSoFar) -> Estimate:
    """Return the scheme's estimate of u. A stop meanwhile can use the control variate."""
    if options.scheme == "harmonic":
        offer_estimate(replace(so_far, fit=estimator.fit))
    with stage("Reusing", share=0.3 if options.gradient else 0.9):  # the shares are heuristic
        return estimator.values(options.scheme)


def _estimator_for(
    cache: Recorded, problem: Problem, options: ReuseOptions, executor: Executor
) -> Estimator | None:
    """Return the estimator for these options, or None without walks or interior targets."""
    if not (problem.targets.interior.any() and cache.contents.layout.total):
        return None
    estimator = estimator_for(problem, cache, executor, new_values=bool(options.boundary))
    return replace(estimator, centre=options.centre, cutoff=options.cutoff)
