"""Audit libraries with 100,000 trajectories each, and time it in CPU seconds.

python benchmarks/audits.py [LIBRARY ...]
"""

import sys
import time

from offline.pipeline.cache import shipped_names
from sim.audit import audit
from zonoplan import open_library


def main() -> None:
    print("| Vehicle | Trajectories | Escapes | Limit violations | Most of a slice used | Time (s) |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in sys.argv[1:] or shipped_names():
        library = open_library(name)
        start = time.process_time()
        result = audit(library, trajectories=100_000)
        counts = f"{result.trajectories:,} | {result.escapes} | {result.limit_violations}"
        seconds, used = time.process_time() - start, result.closest["slice"]
        print(f"| {library.platform.name} | {counts} | {used:.2%} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
