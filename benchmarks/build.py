"""Wall-clock time and size of builds, each from an empty cache. Run it on an idle machine.

    python benchmarks/build.py [RECIPE ...]    each recipe on all cores; by default the shipped ones
    python benchmarks/build.py --scaling       one worker against two, and ten times the primitives

Times are those of the whole command, start-up included, once the kernels are compiled.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from maneuvers import Library
from offline.cache import shipped_names

ROW = """
vehicle: car
duration: 1
families:
  drive: {{hold: {{u1: [-3, 2], u2: 0.2}}, cells: {{v: {{span: [0, {top}], split: {count}}}}}}}
"""


def built(recipe: str | Path, *options: str) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "built.zpl"), time.perf_counter()
        command = [
            sys.executable,
            "-m",
            "zonoplan",
            "build",
            str(recipe),
            "-o",
            str(path),
            "--json",
            *options,
        ]
        finished = subprocess.run(
            command, env=os.environ | {"ZONOPLAN_CACHE": folder}, capture_output=True, check=True
        )
        middle = time.perf_counter()
        Library.load(path)
        return json.loads(finished.stdout) | {"seconds": middle - start, "load": time.perf_counter() - middle}


def row(title: str, result: dict) -> None:
    print(
        f"| {title} | {result['primitives']} | {len(result['refused'])} | {result['seconds']:.1f} "
        f"| {result['bytes'] / 1e6:.1f} | {result['load']:.3f} |",
        flush=True,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        recipes = {count: Path(folder, f"{count}.yaml") for count in (1, 30, 300)}
        for count, path in recipes.items():
            path.write_text(ROW.format(top=min(count, 25), count=count))
        built(recipes[1])  # compiles the kernels
        print("| Build | Primitives | Refused | Time (s) | Size (MB) | Load (s) |\n|---|--:|--:|--:|--:|--:|")
        if sys.argv[1:] != ["--scaling"]:
            for recipe in sys.argv[1:] or shipped_names():
                row(recipe, built(recipe))
            return
        row("sedan, one worker", one := built("sedan", "--jobs", "1"))
        row("sedan, two workers", two := built("sedan", "--jobs", "2"))
        row("car, 30 cells", small := built(recipes[30]))
        row("car, 300 cells", large := built(recipes[300]))
    slower, larger = (large[key] / small[key] for key in ("seconds", "bytes"))
    print(f"\nTwo workers are {one['seconds'] / two['seconds']:.2f} times as fast as one.")
    print(f"Ten times the primitives take {slower:.1f} times the time and {larger:.1f} times the size.")


if __name__ == "__main__":
    main()
