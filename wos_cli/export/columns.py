"""The names and shapes of exported arrays, which every data format shares."""

from collections.abc import Callable, Iterator

from wos_cli.results.solution import Solution
from wos_cli.runtime.arrays import Array

Batches = Callable[[str], Iterator[Array]]  # yields the named column of the walks, piece by piece

WALK_COLUMNS = ("start", "radius", "first_step", "end", "value")

# Arrays whose last axis is x, y, z. Any other axis after the first counts channels.
VECTORS = frozenset({"points", "gradient", "gradient_stderr", "start", "first_step", "end"})


def solution_arrays(solution: Solution) -> dict[str, Array]:
    """Return a solution's arrays under their exported names, with one row for each target.

    The arrays have a channel axis only if `boundary` was a list or there are several channels.
    """
    channels = slice(None) if solution.listed or solution.u.shape[1] > 1 else 0
    arrays: dict[str, Array] = {
        "points": solution.points,
        "u": solution.u[:, channels],
        "stderr": solution.stderr[:, channels],
        "bound": solution.bound[:, channels],
        "inside": solution.inside,
        "distance": solution.distance,
        "samples": solution.samples,
    }
    if solution.mesh and (on_interface := solution.mesh.on_interface).any():
        arrays["interface"] = on_interface
    if solution.gradient is not None:
        arrays["gradient"] = solution.gradient[:, channels]
    if solution.gradient_stderr is not None:
        arrays["gradient_stderr"] = solution.gradient_stderr[:, channels]
    return arrays
