"""Obstacles, and their predicted motion packed into arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.errors import InputError

_CORNERS = np.array([[0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]])  # of a unit square
_DISC_SIDES = 24  # the polygon then exceeds the disc's radius by under 1%


@dataclass(frozen=True, eq=False, init=False)
class Obstacle:
    """A polygon that stands still, or moves through keyframes.

    Parameters
    ----------
    outline : (V, 2)
        A simple polygon in the obstacle's own frame.
    times : (K,), optional
        Rising times of the keyframes. The obstacle is absent before the first.
        Without them it stands at its one pose for ever.
    poses : (K, 3), optional
        x, y and heading at each keyframe, by default zero. In between, the position moves
        linearly, and so does the heading, the shorter way round.
    vanishes
        Whether it is gone after the last keyframe. Otherwise it stays there.
    """

    outline: Floats
    times: Floats | None
    poses: Floats
    vanishes: bool
    name: str

    def __init__(
        self,
        outline: ArrayLike,
        times: ArrayLike | None = None,
        poses: ArrayLike | None = None,
        vanishes: bool = False,
        name: str = "",
    ) -> None:
        who = called(name)
        keyframes = None if times is None else _rising(times, who)
        count = 1 if keyframes is None else len(keyframes)
        poses = np.zeros((count, 3)) if poses is None else np.atleast_2d(np.asarray(poses, dtype=float))
        fields = {
            "outline": checked(outline, (None, 2), f"{who}: outline"),
            "times": keyframes,
            "poses": checked(poses, (count, 3), f"{who}: poses"),
            "vanishes": vanishes,
            "name": name,
        }
        self.__dict__.update(fields)

    @classmethod
    def box(
        cls,
        length: float,
        width: float,
        pose: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        poses: ArrayLike | None = None,
        vanishes: bool = False,
        name: str = "",
    ) -> "Obstacle":
        """A rectangle about its centre, at one `pose` or moving through `poses`."""
        return cls(_CORNERS * (length, width), times, poses if pose is None else pose, vanishes, name)

    @classmethod
    def disc(
        cls,
        radius: float,
        pose: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        poses: ArrayLike | None = None,
        vanishes: bool = False,
        name: str = "",
    ) -> "Obstacle":
        """A disc, enclosed by the polygon of 24 of its tangents."""
        angles = np.linspace(0, 2 * np.pi, _DISC_SIDES, endpoint=False)
        outline = radius / np.cos(np.pi / _DISC_SIDES) * np.column_stack([np.cos(angles), np.sin(angles)])
        return cls(outline, times, poses if pose is None else pose, vanishes, name)


class Tracks(NamedTuple):
    """N obstacles for the kernels. Obstacle i owns the rows ``starts[i] : starts[i + 1]`` of an array."""

    vertex_starts: Ints
    vertices: Floats
    key_starts: Ints
    times: Floats
    poses: Floats  # the heading does not jump
    presence: Floats  # (N, 2): from when, and until when
    reach: Floats  # (N,): the distance of its farthest vertex
    bounds: Floats  # (N, 4): least x and y, greatest x and y, over all time


@dataclass(frozen=True, eq=False)
class Predictions:
    """Where the others will be, in the form that the planner takes each cycle."""

    tracks: Tracks
    names: Sequence[str]
    origins: Floats  # (N, 2): the point of each given outline that its track follows

    @classmethod
    def of(cls, obstacles: Iterable[Obstacle]) -> "Predictions":
        """Pack obstacles of any shape."""
        obstacles = tuple(obstacles)
        outlines, poses = [np.empty((0, 2))], [np.empty((0, 3))]
        origins = np.zeros((len(obstacles), 2))
        for obstacle, origin in zip(obstacles, origins, strict=True):
            outline, track = obstacle.outline, obstacle.poses.copy()
            track[:, 2] = np.unwrap(track[:, 2])
            if not track[:, 2].any():  # an outline in world coordinates would have a needlessly long reach
                origin[:] = outline.mean(axis=0)
                outline, track[:, :2] = outline - origin, track[:, :2] + origin
            outlines.append(outline)
            poses.append(track)
        times = [np.empty(0), *(np.zeros(1) if o.times is None else o.times for o in obstacles)]
        presence = [
            (-np.inf, np.inf) if o.times is None else (o.times[0], o.times[-1] if o.vanishes else np.inf)
            for o in obstacles
        ]
        tracks = _tracks(
            np.cumsum([len(outline) for outline in outlines]),
            np.concatenate(outlines),
            np.cumsum([len(track) for track in poses]),
            np.concatenate(times),
            np.concatenate(poses),
            np.array(presence, dtype=float).reshape(-1, 2),
        )
        return cls(tracks, [o.name for o in obstacles], origins)

    @classmethod
    def boxes(
        cls,
        times: ArrayLike,
        poses: ArrayLike,
        sizes: ArrayLike,
        names: Sequence[str] | None = None,
        vanishes: bool = False,
    ) -> "Predictions":
        """Pack N rectangles that share their K keyframes.

        Parameters
        ----------
        times : (K,)
        poses : (N, K, 3)
            x, y and heading of each centre.
        sizes : (N, 2)
            Length and width.
        """
        keyframes = _rising(times, "predictions")
        if isinstance(poses, Sequence) and len(poses) == 0:  # no traffic
            return cls.of([])
        track = checked(poses, (None, len(keyframes), 3), "predictions: poses", least=0)
        count = len(track)
        extents = checked(sizes, (count, 2), "predictions: sizes", least=0)
        if names is not None and len(names) != count:
            raise InputError(f"predictions: expected {count} names, found {len(names)}")
        track[:, 1:, 2] -= 2 * np.pi * np.rint(np.diff(track[:, :, 2]) / (2 * np.pi)).cumsum(axis=1)
        tracks = _tracks(
            4 * np.arange(count + 1),
            (extents[:, None] * _CORNERS).reshape(-1, 2),
            len(keyframes) * np.arange(count + 1),
            np.tile(keyframes, count),
            track.reshape(-1, 3),
            np.full((count, 2), (keyframes[0], keyframes[-1] if vanishes else np.inf)),
        )
        return cls(tracks, [""] * count if names is None else list(names), np.zeros((count, 2)))

    def name_of(self, index: int) -> str:
        """What to call an obstacle in a message."""
        return self.names[index] or f"#{index}"


def called(name: str) -> str:
    """An obstacle's name in a sentence, which says once that it is an obstacle."""
    return str(name) if "obstacle" in str(name).lower() else f"obstacle {name}".strip()


def checked(values: ArrayLike, shape: tuple[int | None, ...], what: str, least: int = 1) -> Floats:
    """Copy finite numbers of a shape in which None stands for any size from `least` on."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}: expected an array of numbers ({error})") from None
    if array.ndim != len(shape) or any(
        found < least if size is None else found != size
        for size, found in zip(shape, array.shape, strict=True)
    ):
        expected = ", ".join(f"{least} or more" if size is None else str(size) for size in shape)
        raise InputError(f"{what}: expected the shape ({expected}), found {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{what}: every number must be finite")
    return array


def _rising(times: ArrayLike, who: str) -> Floats:
    array = checked(times, (None,), f"{who}: times")
    if (array[1:] <= array[:-1]).any():
        raise InputError(f"{who}: each time must be later than the one before")
    return array


def _tracks(
    vertex_starts: Ints, vertices: Floats, key_starts: Ints, times: Floats, poses: Floats, presence: Floats
) -> Tracks:
    reach = np.maximum.reduceat(np.hypot(*vertices.T), vertex_starts[:-1])
    low = np.minimum.reduceat(poses[:, :2], key_starts[:-1]) - reach[:, None]
    high = np.maximum.reduceat(poses[:, :2], key_starts[:-1]) + reach[:, None]
    return Tracks(vertex_starts, vertices, key_starts, times, poses, presence, reach, np.hstack([low, high]))
