"""The interface that both recorders offer, and the result of a run."""

from typing import Generic, NamedTuple, Protocol, TypeVar

from wos_cli.estimators.schemes import Estimator
from wos_cli.estimators.walk_set import Estimate
from wos_cli.pipeline.recording.finished import Finished
from wos_cli.storage.cache import Recorded
from wos_cli.walks.records import Layout
from wos_cli.walks.spheres.walker import Walker

Store = TypeVar("Store", bound=Recorded, covariant=True)


class RecorderProtocol(Protocol[Store]):
    """The interface of `Recorder` and `MemoryRecorder`."""

    walker: Walker

    def record(self, layout: Layout) -> Store:
        """Return records that include these walks, making any that are missing."""

    def begun(self, fewest: int, most: int) -> Layout | None:
        """Return the largest layout already begun that has `fewest` to `most` walks, or None."""

    def finished(self) -> list[Finished]:
        """Return the walks that have been made so far, even if `record` was interrupted."""


class WalkResult(NamedTuple, Generic[Store]):
    """The recorded walks. A run to a tolerance also passes on its last `harmonic` estimate."""

    cache: Store
    estimator: Estimator | None = None
    estimate: Estimate | None = None
