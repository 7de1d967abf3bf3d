"""Runs a planner in real time: the caller's thread gives each input, while another one plans."""

import gc
import logging
import math
import threading
from collections.abc import Iterable, Mapping
from time import perf_counter
from typing import Self

from numpy.typing import ArrayLike

from controller.planner import Planner, Seen
from controller.safety.command import Command, Status
from controller.safety.surroundings import Forecast, packed
from controller.world.obstacles import Predictions
from controller.world.scan import Scan
from controller.world.tracked import TrackedObject
from zonoplan._base.errors import InputError

# Shares of a period, from the arrival of a measurement:
_HEAD_START = 0.06  # planning begins, so that the caller has sent its input and has no need of Python's lock
_END_OF_PLANNING = 0.6  # and ends, so that even a stalled thread is done before the next measurement
_STEADY = 0.2  # a measurement that comes so near to its expected time shows that the caller keeps the beat


class Runner:
    """Call `step` once each control period, within a ``with`` block. The planner is then the runner's alone.

    The promise is the planner's. Its calls never overlap, so the runner adds nothing that must be trusted.

    Parameters
    ----------
    freeze
        Whether to call `gc.freeze` for as long as it runs, which keeps the garbage collector's pauses short.
    """

    def __init__(self, planner: Planner, *, freeze: bool = True) -> None:
        self._planner, self._period, self._freezes = planner, planner.library.platform.period, freeze
        self._turn = threading.Condition()  # whoever holds it may use the planner, and the fields below
        self._measured_at: float | None = None  # by `perf_counter`; None once it has been planned from
        self._waiting: Predictions | None = None  # that the planner has yet to get
        self._predicted = {obstacle.name for obstacle in planner.world.obstacles}
        self._fault: Exception | None = None
        self._ended, self._thread = threading.Event(), threading.Thread()

    def __enter__(self) -> Self:
        if self._thread.is_alive():
            raise InputError("this runner is running already")
        if self._freezes:
            gc.collect()
            gc.freeze()
        self._ended.clear()
        self._thread = threading.Thread(target=self._plan, name="zonoplan-planning", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._turn:
            self._ended.set()
            self._turn.notify()
        self._thread.join()
        if self._freezes:
            gc.unfreeze()
        fault, self._fault = self._fault, None
        if fault is not None:
            raise fault

    def step(
        self,
        time: float,
        measured: ArrayLike,
        predictions: Forecast | None = None,
        seen: Seen | None = None,
        *,
        tracked: Iterable[TrackedObject] | None = None,
        scan: Scan | None = None,
        lights: Mapping[str, str] | None = None,
    ) -> Command:
        """Give the input for a measurement at once. The arguments are those of `Planner.step`.

        New predictions count from the next call on. While there is no first plan, the call itself searches
        for one, for a part of a period.
        """
        began, planner = perf_counter(), self._planner
        if not self._thread.is_alive():
            raise InputError(
                "the runner is not running. Call `step` within `with Runner(planner) as runner:`"
            )
        if tracked is not None and predictions is not None:
            raise InputError("`tracked` takes the place of `predictions`. Pass one or the other")
        forecast = None if predictions is None else packed(predictions)
        with self._turn:
            if planner.status is Status.NO_PLAN:
                deadline = _END_OF_PLANNING * self._period
                command = planner.step(
                    time, measured, forecast, deadline, seen, tracked=tracked, scan=scan, lights=lights
                )
                self._predicted.update(forecast.names if forecast else ())
                return command
            self._hand_over()  # if the other thread has missed a whole period
            if seen and forecast is not None:  # a newcomer is watched once its prediction is in force
                seen = {
                    name: pose
                    for name, pose in seen.items()
                    if name in self._predicted or name not in forecast.names
                }
            command = planner.control(time, measured, seen, scan=scan, tracked=tracked, lights=lights)
            self._measured_at, self._waiting = began, forecast
            self._turn.notify()
        return command

    def reset(self, in_flight: ArrayLike | None = None) -> None:
        """As `Planner.reset`."""
        with self._turn:
            self._hand_over()
            self._planner.reset(in_flight)
            self._measured_at = None

    def _hand_over(self) -> None:
        """Make sure that the planner has the last predictions."""
        if self._waiting is not None:
            self._cycle(deadline=0.0)

    def _cycle(self, deadline: float) -> None:
        forecast, self._waiting, self._measured_at = self._waiting, None, None
        if forecast is not None:
            self._predicted = {obstacle.name for obstacle in self._planner.world.obstacles} | set(
                forecast.names
            )
        proposal = self._planner.propose(1, forecast, deadline)
        self._planner.adopt(proposal.due, proposal)  # it is in time, as no later input has been given

    def _sleep_past(self, arrival: float) -> None:
        """Wait until the head start after a measurement's arrival is over, or the runner ends."""
        self._ended.wait(max(arrival + _HEAD_START * self._period - perf_counter(), 0.0))

    def _plan(self) -> None:
        """The other thread's work. After a fault in it, the certificate in hand leads to rest."""
        expected, is_steady = -math.inf, False
        while not self._ended.is_set():
            if is_steady:  # a thread that `step` has to wake competes with it for a core and Python's lock
                self._sleep_past(expected)
            with self._turn:
                self._turn.wait_for(lambda: self._measured_at is not None or self._ended.is_set())
                arrived = self._measured_at or expected
            is_steady, expected = abs(arrived - expected) < _STEADY * self._period, arrived + self._period
            self._sleep_past(arrived)
            with self._turn:
                if self._measured_at is None or self._ended.is_set():
                    continue
                try:
                    self._cycle(
                        max(self._measured_at + _END_OF_PLANNING * self._period - perf_counter(), 0.0)
                    )
                except Exception as fault:
                    if self._fault is None:
                        logging.getLogger(__name__).exception("Planning failed. The plan in hand goes on.")
                    self._fault = self._fault or fault
