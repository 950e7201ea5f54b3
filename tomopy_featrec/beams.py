"""Beams other than a parallel one that is square to the axis, as ASTRA's vectors for each view.

Lengths are in voxels. x runs along a slice's columns and y against its rows, both from the axis,
and z rises with the slices from the middle of the detector.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

MOST_LEAN = math.radians(75)  # of a ray against the slices; steeper ones show next to no depth
_LEAST_LEAN = math.radians(5)  # of laminography; with less, the rays keep near their slices
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, kw_only=True)
class Beam:
    """A leaning axis and a source at some distance, or else any ``vectors``.

    Attributes
    ----------
    lamino_angle : float
        The radians by which the axis leans from square to the beam.
    source_distance : float
        From the source to a flat detector, in its pixels. 0 is a parallel beam.
    vectors : tuple
        For each view the 12 numbers of ASTRA's ``parallel3d_vec``, or of ``cone_vec`` if the beam
        ``is_cone``.
    is_flat : bool
        Whether each row is a scan of its own slice, as in a stack of fans.
    voxel : (float, float, float)
        The lengths of a voxel along x, y and z, in the unit of the line integrals.
    """

    lamino_angle: float = 0.0
    source_distance: float = 0.0
    vectors: tuple[tuple[float, ...], ...] = ()
    is_cone: bool = False
    is_flat: bool = False
    voxel: tuple[float, float, float] = (1.0, 1.0, 1.0)

    @property
    def diverges(self) -> bool:
        return self.is_cone or bool(self.source_distance)

    def binned(self, factor: float) -> "Beam":
        """Return the beam for pixels and voxels that are both so many times as large."""
        sizes = np.repeat([factor if self.is_cone else 1, factor, 1, 1], 3)
        vectors = tuple(map(tuple, (np.reshape(self.vectors, (-1, 12)) / sizes).tolist()))
        return replace(self, source_distance=self.source_distance / factor, vectors=vectors)

    def of_views(self, views: slice | np.ndarray) -> "Beam":
        if not self.vectors:
            return self
        return replace(self, vectors=tuple(map(tuple, np.array(self.vectors)[views].tolist())))

    def rays(self, theta: np.ndarray) -> "Rays":
        if self.vectors:
            source, middle, right, up = np.reshape(self.vectors, (-1, 4, 3)).swapaxes(0, 1)
            return Rays(source, middle, right, up, self.diverges)
        right = np.stack([np.cos(theta), np.sin(theta), 0 * theta], axis=1)
        level, lean = np.cross(_UP, right), self.lamino_angle
        ahead, up = (
            level * math.cos(lean) - _UP * math.sin(lean),
            level * math.sin(lean) + _UP * math.cos(lean),
        )
        source = -self.source_distance * ahead if self.diverges else ahead
        return Rays(source, 0 * right, right, up, self.diverges)


@dataclass(frozen=True)
class Rays:
    """Arrays ``(views, 3)``: the source or the direction, and the detector's middle and axes."""

    source: np.ndarray
    middle: np.ndarray
    right: np.ndarray
    up: np.ndarray
    diverges: bool

    def __getitem__(self, views: slice) -> "Rays":
        arrays = self.source[views], self.middle[views], self.right[views], self.up[views]
        return Rays(*arrays, self.diverges)

    @property
    def theta(self) -> np.ndarray:
        """The angles of the parallel views that are most like these."""
        ahead = self._forwards(-self.source if self.diverges else self.source)
        return np.unwrap(np.arctan2(-ahead[:, 0], ahead[:, 1]))

    @property
    def lean(self) -> float:
        """The usual ``lamino_angle`` of the ray to the detector's middle."""
        ahead = self._forwards(self._to_middle)
        return float(np.median(np.arctan2(-ahead[:, 2], np.hypot(*ahead.T[:2]))))

    @property
    def leans(self) -> bool:
        return abs(self.lean) > _LEAST_LEAN

    @property
    def source_radius(self) -> float:
        """How near the source comes to the axis."""
        return float(np.hypot(*self.source.T[:2]).min()) if self.diverges else math.inf

    @property
    def _to_middle(self) -> np.ndarray:
        """The direction of the ray to the detector's middle."""
        return self.middle - self.source if self.diverges else self.source

    def _forwards(self, ahead: np.ndarray) -> np.ndarray:
        """Turn directions round if they run against those of the usual geometry."""
        return ahead * np.sign(np.median((np.cross(_UP, self.right) * ahead).sum(axis=1)) or 1)

    def matrices(self) -> np.ndarray:
        """Return ``(views, 3, 4)``, which takes (x, y, z, 1) to w times (right, up, 1).

        These are pixels from the detector's middle, and w is 1 on the detector.
        """
        origin = self.source if self.diverges else self.middle
        inverse = np.linalg.inv(np.stack([self.right, self.up, self._to_middle], axis=2))
        matrices = np.concatenate([inverse, -inverse @ origin[..., None]], axis=2)
        if not self.diverges:
            matrices[:, 2] = 0, 0, 0, 1
        return matrices

    def pixels(self, right: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where these pixels lie and how their rays run, as ``(views, right, up, 3)``."""
        middle, along, across, source = (
            own[:, None, None] for own in (self.middle, self.right, self.up, self.source)
        )
        points = middle + along * right[:, None, None] + across * up[:, None]
        return points, points - source if self.diverges else source + 0 * points

    def field_radius(self, half_width: float) -> float:
        """Return how far from the axis the rays at the detector's ends pass, at the most."""
        points, ahead = self.pixels(np.array([-half_width, half_width]), np.zeros(1))
        area = points[..., 0] * ahead[..., 1] - points[..., 1] * ahead[..., 0]
        return float((abs(area) / np.hypot(ahead[..., 0], ahead[..., 1])).max())

    def pixel_sizes(self) -> np.ndarray:
        """Return the usual width and height of a pixel, seen at the axis."""
        matrices = self.matrices()
        slopes = np.linalg.norm(matrices[:, :2, :3], axis=2) / matrices[:, 2, 3:]
        return np.asarray(1 / np.median(abs(slopes), axis=0))

    def heights(self, columns: float, rows: tuple[float, float], radius: float) -> np.ndarray:
        """Return the least and the greatest z of the rays between two heights on the detector.

        They count within a ``radius`` of the axis.
        """
        points, ahead = self.pixels(np.linspace(-0.5, 0.5, 5) * columns, np.array(rows))
        level = np.linalg.norm(ahead[..., :2], axis=-1)
        nearest = -(points * ahead)[..., :2].sum(axis=-1) / level
        middle, slope = points[..., 2] + nearest * ahead[..., 2] / level, abs(ahead[..., 2]) / level
        return np.array([(middle - slope * radius).min(), (middle + slope * radius).max()])

    def shadow(self, heights: tuple[float, float], radius: float) -> np.ndarray:
        """Return the least and the greatest height on the detector at which a cylinder shows."""
        turn = np.linspace(0, 2 * np.pi, 32)
        rim = [
            [radius * np.cos(turn), radius * np.sin(turn), z + 0 * turn, turn**0] for z in heights
        ]
        _, up, depth = np.moveaxis(self.matrices() @ np.concatenate(rim, axis=1), 1, 0)
        return np.array([(up / depth).min(), (up / depth).max()])

    def check(self, radius: float) -> None:
        """Refuse rays that cannot have passed through a sample of this radius about the axis."""
        if not np.isfinite([self.source, self.middle, self.right, self.up]).all():
            raise ValueError("The geometry has vectors that are not finite. Correct them.")
        if (nearest := self.source_radius) <= radius:
            raise ValueError(
                f"The source is {nearest:.3g} voxels from the axis, within a sample of the radius "
                f"{radius:.3g}. Give its distance in pixels of the detector, or in the unit of "
                "ASTRA's volume, or take a smaller grid."
            )
        ahead = self._to_middle
        volumes = np.linalg.det(np.stack([self.right, self.up, ahead], axis=1))
        sizes = np.prod([np.linalg.norm(own, axis=1) for own in (self.right, self.up, ahead)], 0)
        if not (abs(volumes) > 0.1 * sizes).all():
            raise ValueError("In some view the rays run along the detector. Correct its vectors.")
        if (abs(ahead[:, 2]) > math.sin(MOST_LEAN) * np.linalg.norm(ahead, axis=1) + 1e-9).any():
            raise ValueError(
                f"Some rays run within {90 - math.degrees(MOST_LEAN):g} degrees of the z axis. "
                "Turn the geometry so that z is its axis of rotation."
            )
