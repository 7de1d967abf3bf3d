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

from offline.pipeline.cache import shipped_names
from zonoplan import Library

ROW = """
vehicle: car
duration: 1
initial: {{x: 0.2, y: 0.2}}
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
        recipes = {count: Path(folder, f"{count}.yaml") for count in (1, 60, 600)}
        for count, path in recipes.items():
            path.write_text(ROW.format(top=min(count, 25), count=count))
        built(recipes[1])  # compiles the kernels
        print("| Build | Primitives | Refused | Time (s) | Size (MB) | Load (s) |\n|---|--:|--:|--:|--:|--:|")
        if sys.argv[1:] != ["--scaling"]:
            for recipe in sys.argv[1:] or shipped_names():
                row(recipe, built(recipe))
            return
        row("60 cells, two workers", small := built(recipes[60], "--jobs", "2"))
        row("600 cells, two workers", large := built(recipes[600], "--jobs", "2"))
        row("600 cells, one worker", alone := built(recipes[600], "--jobs", "1"))
    slower, larger = (large[key] / small[key] for key in ("seconds", "bytes"))
    print(f"\nTwo workers are {alone['seconds'] / large['seconds']:.2f} times as fast as one.")
    print(f"Ten times the primitives take {slower:.1f} times the time and {larger:.1f} times the size.")


if __name__ == "__main__":
    main()
