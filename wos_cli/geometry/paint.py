"""Colours on a boundary's facets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wos_cli.geometry.arithmetic import dots
from wos_cli.runtime.arrays import Array, Floats, Ints, Singles


@dataclass(frozen=True)
class Paint:
    """The colours of facets: interpolated corner colours, times a texture if there is one.

    A facet that the file does not colour has NaN. Texture coordinates run from (0, 0) at an image's
    bottom left corner to (1, 1) at its top right, and the image repeats beyond them.
    """

    colours: Singles  # (facets, d, 3), in [0, 1]
    uv: Singles  # (facets, d, 2)
    texture: Ints  # (facets,): an index into `images`, or -1
    images: tuple[Array, ...] = ()  # each (rows, columns, 3) bytes

    def at(self, facet: Ints, weights: Floats) -> Floats:
        """Return the colours (k, 3) at barycentric `weights` (k, d) on the given facets."""
        colours = _blend(weights, self.colours[facet])
        texture = self.texture[facet]
        for index, image in enumerate(self.images):
            mapped = np.flatnonzero(texture == index)
            colours[mapped] *= _sample_texture(
                image, _blend(weights[mapped], self.uv[facet[mapped]])
            )
        return np.clip(colours, 0, 1)

    def bounds_at(self, facet: Ints, weights: Floats) -> Floats:
        """Return `at` for each texture's darkest and brightest values, shape (2, k, 3).

        Both are linear on a facet, and so bound its colours between any corners.
        """
        return np.asarray(
            _blend(weights, self.colours[facet]) * self._texture_ranges[:, self.texture[facet]]
        )

    @cached_property
    def _texture_ranges(self) -> Floats:
        """The least and greatest values in each image, and then 1 for none; shape (2, ·, 3)."""
        each = [[image.min((0, 1)) / 255, image.max((0, 1)) / 255] for image in self.images]
        return np.stack([*each, np.ones((2, 3))], axis=1)


def barycentric(corners: Floats, points: Floats) -> Floats:
    """Return the barycentric weights (k, d) of `points` on facets with `corners` (k, d, d).

    A point is first projected onto its facet's plane or line. The weights are then clamped to be at
    least 0 and to sum to 1, so that nothing is extrapolated. A collapsed facet gets equal weights.
    """
    arms = corners - points[:, None]
    edge = corners[:, 1] - corners[:, 0]
    if corners.shape[1] == 2:
        shares = (arms[:, ::-1] * edge[:, None]).sum(axis=2) * [1, -1]
    else:
        normal = np.cross(edge, corners[:, 2] - corners[:, 0])
        shares = dots(np.cross(arms[:, [1, 2, 0]], arms[:, [2, 0, 1]]), normal[:, None])
    shares = np.maximum(shares, 0)
    shares[~shares.any(axis=1)] = 1
    weights: Floats = shares / shares.sum(axis=1, keepdims=True)
    return weights


def _blend(weights: Floats, at_corners: Singles) -> Floats:
    blended: Floats = np.einsum("kc,kcx->kx", weights, at_corners)
    return blended


def _sample_texture(image: Array, uv: Floats) -> Floats:
    """Sample an image at texture coordinates, bilinearly between the centres of its pixels."""
    rows, columns = image.shape[:2]
    position = np.column_stack([(1 - uv[:, 1]) * rows, uv[:, 0] * columns]) - 0.5
    row, column = np.floor(position).astype(np.int64).T
    down, across = (position - np.floor(position)).T[:, :, None]

    def along(row: Ints) -> Array:
        left, right = image[row % rows, column % columns], image[row % rows, (column + 1) % columns]
        return np.asarray((1 - across) * left + across * right)

    colours: Floats = ((1 - down) * along(row) + down * along(row + 1)) / 255
    return colours
