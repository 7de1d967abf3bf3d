"""How a cycle's time grows with the obstacles, the map and the library. It draws scaling.png."""

from dataclasses import replace
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
from highway import cycle_times, highway

from maneuvers.library import Edges, Stack
from zonoplan import Library, Planner, open_library

FACTORS = (1, 2, 5, 10)


def repeated(library: Library, times: int) -> Library:
    """Each primitive so many times over, with an edge to every copy of its successors."""
    starts, targets, always = library.edges
    rows = [slice(*ends) for ends in pairwise(starts)] * times
    copies = len(library) * np.arange(times)[:, None]
    edges = Edges(
        np.append(0, np.tile(times * np.diff(starts), times).cumsum()),
        np.concatenate([(targets[row] + copies).ravel() for row in rows]),
        np.concatenate([np.tile(always[row], times) for row in rows]),
    )
    stack = Stack(*(np.concatenate([field] * times) for field in library.stack))
    return replace(library, names=library.names * times, stack=stack, edges=edges)


def main() -> None:
    sedan = open_library("sedan")
    cases = {
        "Obstacles, from 40": lambda factor: Planner(sedan, highway(cars=40 * factor)),
        "Map, from 2 km": lambda factor: Planner(sedan, highway(length=2000.0 * factor)),
        f"Library, from {len(sedan)} primitives": lambda factor: Planner(repeated(sedan, factor), highway()),
    }
    figure, panels = plt.subplots(1, len(cases), figsize=(10, 3), sharey=True, layout="constrained")
    print("| Median and 99th percentile, ms |", " | ".join(f"× {factor}" for factor in FACTORS), "|")
    print("|---" * (1 + len(FACTORS)) + "|")
    for panel, (name, planner_for) in zip(panels, cases.items(), strict=True):
        times = np.array(
            [np.percentile(cycle_times(planner_for(factor), 40), [50, 99]) for factor in FACTORS]
        )
        print(
            f"| {name} |", " | ".join(f"{median:.2f}, {high:.1f}" for median, high in times), "|", flush=True
        )
        panel.loglog(FACTORS, times, "o-", label=["median", "99th percentile"])
        panel.loglog(FACTORS, times[0, 0] * np.array(FACTORS), ":", color="grey", label="in proportion")
        panel.set(title=name, xlabel="times as large")
        panel.set_xticks(FACTORS, map(str, FACTORS))
        panel.set_xticks([], minor=True)
    panels[0].set_ylabel("cycle, ms")
    panels[0].legend()
    figure.savefig("scaling.png", dpi=90)


if __name__ == "__main__":
    main()
