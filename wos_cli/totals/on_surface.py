"""Terms that are means over a part's surface."""

from dataclasses import dataclass

from wos_cli.totals.setting import Setting, Stream
from wos_cli.totals.sums import Sums
from wos_cli.totals.surfaces import Surface
from wos_cli.totals.values import GivenValues


@dataclass(frozen=True)
class FixedMean:
    """The mean of the given value, which takes no walks."""

    part: int

    def plan(self, setting: Setting, stream: Stream) -> None:
        return None

    def sample(self, setting: Setting, plan: None, stream: Stream, count: int) -> Sums:
        assert isinstance(setting.values, GivenValues)
        spots = Surface(setting.parts[self.part]).drawn(stream.generator(), count)
        return Sums.of(setting.values.boundary(spots.points, spots.elements), len(spots.points))
