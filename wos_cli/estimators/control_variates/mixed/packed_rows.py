"""Collocation rows in the layout that the mixed fit's families of functions take."""

from typing import NamedTuple

import numpy as np

from wos_cli.estimators.control_variates.potentials import AS_INFINITE, padded_length
from wos_cli.estimators.scores import CollocationRows
from wos_cli.geometry.scene import Frame
from wos_cli.runtime.arrays import Floats


class PackedRows(NamedTuple):
    """Collocation rows, and their operators a + b·∇ + c·Δ in the coordinates of `frame`."""

    rows: CollocationRows
    frame: Frame
    packed: Floats  # (8, padded length): x, y, z, the three parts of b, then a and c

    @classmethod
    def of(cls, frame: Frame, rows: CollocationRows) -> "PackedRows":
        count = len(rows.a)
        packed = np.zeros((8, padded_length(count)))
        packed[:3, :count] = np.minimum(frame.to_local(rows.points).T, AS_INFINITE)
        packed[3 : 3 + rows.b.shape[1], :count] = rows.b.T / frame.scale
        packed[6, :count], packed[7, :count] = rows.a, rows.c / frame.scale**2
        return cls(rows, frame, packed)
