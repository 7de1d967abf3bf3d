"""What a fit returns."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from offline.identification.coverage import Ranges
from offline.identification.flow import Motion
from offline.identification.logs.windows import Window
from vehicle_models import Vehicle


class Finding(NamedTuple):
    """A window, and the best motion of the model that was found for it, if any.

    `factor` is by how much the written bounds would have to grow about their centres to hold that motion.
    """

    window: Window
    motion: Motion | None
    factor: float
    explained: bool


@dataclass(frozen=True, eq=False)
class Fit:
    """A vehicle with fitted bounds, and the evidence for them.

    Attributes
    ----------
    vehicle, text
        The new vehicle, and its file.
    disturbances, noise
        The new bounds by name, with their margins.
    margins
        By the same names, the shares by which the lower and the upper bound were widened.
    set_by
        By the same names, the place in the logs that does most to set the bound.
    constants
        The fitted ones.
    delay
        Seconds from giving an input to measuring its effect: `delay` and `sensor_delay` together.
    covered
        The range in the logs of each input, and of each measured state outside the pose.
    fitted, held_back, checked
        The windows that were fitted, those of the same logs that were held back to test the fit, and those
        of the logs to check. If one that was held back is not explained, all are fitted after all.
    outliers, warnings
        Messages for the user. Each names its rows.
    """

    vehicle: Vehicle
    text: str
    disturbances: Ranges
    noise: Ranges
    margins: Ranges
    set_by: dict[str, str]
    constants: dict[str, float]
    delay: float
    covered: Ranges
    fitted: tuple[Finding, ...]
    held_back: tuple[Finding, ...]
    checked: tuple[Finding, ...]
    outliers: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def windows(self) -> int:
        """The number of windows in all logs."""
        return len({id(each.window) for each in (*self.fitted, *self.held_back, *self.checked)})

    @property
    def unexplained(self) -> int:
        """The number of windows of the logs to check that the bounds do not explain."""
        return sum(not each.explained for each in self.checked)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the vehicle file."""
        Path(path).write_text(self.text, encoding="utf-8")
