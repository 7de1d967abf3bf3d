"""Half-widths of the tubes of the shipped libraries, from a box of measurement noise.

    python benchmarks/tubes.py

Each row repeats one primitive at α = 0 and hands its errors on, as a plan does.
"""

import numpy as np

from offline.verification.error_tube import ErrorTube
from zonoplan import open_library

TIMES = (0.5, 1.5, 3.0)
ROWS = {
    "sedan": [f"cruise delta=5/9 v={band}" for band in ("2..3.5", "11..12", "19..20", "29..31.5")]
    + ["cruise delta=9/9 v=2..3.5"],
    "car": ["cruise v=19..21"],
    "truck": ["fast delta=3/5 hitch=2/3 v=13.5..16"],
    "robot": ["drive wr=2.1..2.7 wl=2.1..2.7"],
    "quadrotor": ["fly", "hover"],
}

print("| Library | Primitive |", " | ".join(f"After {time:g} s" for time in TIMES), "|")
print("|---" * (2 + len(TIMES)) + "|")
for vehicle, names in ROWS.items():
    library = open_library(vehicle)
    platform = library.platform
    for name in names:
        primitive, cells = library[name], []
        tube = ErrorTube(primitive.transition, primitive.generators)
        for time in TIMES:
            repeats, sample = divmod(round(time / platform.period), primitive.steps)
            errors = tube.repeated(np.diag(platform.noise), repeats)[-1] @ tube.transition[0, :, sample]
            radius = np.abs(np.vstack([errors, tube.generators[sample]])).sum(axis=0)
            cells.append(" × ".join(f"{radius[i]:.2f}" for i in platform.position))
        print(f"| {vehicle} | `{name}` |", " | ".join(cells), "|")
