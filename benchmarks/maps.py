"""Measures how long a map of 4,000 × 4,000 cells takes to prepare, in CPU seconds.

Each map is a floor of 200 m × 200 m with 1,600 rooms. The robot is to drive from one corner to the other.
"""

import tempfile
from pathlib import Path
from time import process_time

import numpy as np
import shapely
from PIL import Image
from scipy import ndimage

from controller import Goal, Planner, World
from offline import open_library
from sim import load_map

CELLS, RESOLUTION = 4000, 0.05
ROOM, WALL, DOOR = 100, 3, 18  # cells
FREE, UNKNOWN, OCCUPIED = 254, 205, 0  # shades
START, GOAL = (2.5, 2.5), (197.5, 197.5)


def floor(rng: np.random.Generator, *, ragged: bool, closed: bool) -> np.ndarray:
    """The shades of the rooms, with a door at a random place in each wall. `closed` shuts the goal's room."""
    walls = np.zeros((CELLS, CELLS), dtype=bool)
    for view in (walls, walls.T):
        for line in range(0, CELLS, ROOM):
            view[line : line + WALL] = True
            for door in np.arange(0, CELLS, ROOM) + rng.integers(10, ROOM - DOOR - 10, CELLS // ROOM):
                view[line : line + WALL, door : door + DOOR] = line == 0
        if closed:
            view[-ROOM : -ROOM + WALL, -ROOM:] = True
    if not ragged:
        return np.where(walls, OCCUPIED, FREE).astype(np.uint8)
    # As from SLAM: walls that fray, stray returns and unknown specks, and all of it askew to the grid.
    for _ in range(2):
        walls |= ndimage.binary_dilation(walls) & (rng.random(walls.shape) < 0.3)
    shades = np.where(walls, OCCUPIED, FREE).astype(np.uint8)
    shades[tuple(rng.integers(0, CELLS, (2, 10_000)))] = OCCUPIED
    shades[tuple(rng.integers(0, CELLS, (2, 10_000)))] = UNKNOWN
    for row, shift in enumerate(np.rint(20 * np.sin(np.arange(CELLS) / 150)).astype(int)):
        shades[row] = np.roll(shades[row], shift)
    for x, y in (np.array([START, GOAL]) / RESOLUTION).astype(int):
        shades[y - 15 : y + 15, x - 15 : x + 15] = FREE
    return shades


def main() -> None:
    library = open_library("robot")
    Planner(library, World())  # loads the kernels
    print("| Map | Wall segments | Reading | `World` and `Planner` | First step, with the route | In all |")
    print("|---|--:|--:|--:|--:|--:|")
    cases = {"Clean": (False, False), "Ragged": (True, False), "Ragged, with no way": (True, True)}
    for name, (ragged, closed) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            shades = floor(np.random.default_rng(0), ragged=ragged, closed=closed)
            Image.fromarray(shades[::-1]).save(Path(folder) / "floor.pgm")
            path = Path(folder) / "floor.yaml"
            path.write_text(f"image: floor.pgm\nresolution: {RESOLUTION}\norigin: [0, 0, 0]\n")
            times = [process_time()]
            grid = load_map(path)
        times.append(process_time())
        planner = Planner(library, World(map=grid, goals=[Goal(shapely.Point(GOAL).buffer(0.4))]))
        times.append(process_time())
        command = planner.step(0.0, [*START, 0, 0, 0])
        times.append(process_time())
        assert command.status == "certified", command.cause
        seconds = " | ".join(f"{value:.1f} s" for value in [*np.diff(times), times[-1] - times[0]])
        print(f"| {name} | {len(grid.outline(CELLS)):,} | {seconds} |", flush=True)


if __name__ == "__main__":
    main()
