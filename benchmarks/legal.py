"""Drive CommonRoad tasks with `--predict legal`, beside runs that know the future.

The folder's index.tsv names the files. Those are taken whose `task` is `survive` and that are `solvable`.
"""

import argparse
import csv
import statistics
from collections import Counter
from functools import cache
from pathlib import Path

from controller import Assumption
from offline.pipeline.executors import run_tasks
from zonoplan import Conditions, load_scenario, open_library, simulate, summary

library = cache(open_library)


def drive(path: Path) -> tuple[dict, dict, int]:
    scenario = load_scenario(path)
    legal, given = (
        summary(simulate(scenario, library("sedan"), Conditions(predict=predict)))
        for predict in ("legal", "given")
    )
    return legal, given, len({each.name for each in scenario.obstacles if each.times is not None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with (folder / "index.tsv").open() as index:
        rows = csv.DictReader(index, delimiter="\t")
        paths = [folder / row["file"] for row in rows if (row["task"], row["solvable"]) == ("survive", "yes")]
    library("sedan")
    legal, given, drivers = zip(*(result for _, result in sorted(run_tasks(drive, paths, None))), strict=True)
    print("Outcomes:", dict(Counter(run["outcome"] for run in legal)))
    contacts = [run for run in legal if run["outcome"] in ("collision", "hit_at_rest", "left_model")]
    named = [
        any(name in run["cause"] for names in run["breaches"].values() for name in names) for run in contacts
    ]
    print(f"Contacts with someone who was reported for a breach: {sum(named)} of {len(contacts)}")
    paces = [
        a["distance"] / b["distance"] for a, b in zip(legal, given, strict=True) if a["outcome"] == "goal"
    ]
    print(f"Median pace of the goals, beside that with the future known: {statistics.median(paces):.2f}")
    cycles = [run["cycle_ms"]["median"] for run in legal if run["cycle_ms"]]
    print(f"Median cycle: {statistics.median(cycles):.2f} ms")
    seen = sum(count for run, count in zip(legal, drivers, strict=True) if run["outcome"] != "no_plan")
    print(f"Of {seen} drivers in the runs that started, so many broke each assumption:")
    print({str(each): sum(len(run["breaches"].get(each, [])) for run in legal) for each in Assumption})


if __name__ == "__main__":
    main()
