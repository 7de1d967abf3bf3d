"""The planner in a loop of your own: overtake a slow car, with your own plant and predictions."""

import numpy as np
import shapely
from scipy.integrate import solve_ivp

from zonoplan import Goal, Lane, Planner, Predictions, World, open_library

library = open_library("sedan")  # on a vehicle: zonoplan.Library.load(file)
lanes = [Lane(np.array([[-10, y], [400, y]]), speed=15) for y in (0, 3.5)]
goal = Goal(shapely.box(200, -1.75, 220, 1.75))
planner = Planner(library, World(road=shapely.box(-10, -1.75, 400, 5.25), lanes=lanes, goals=[goal]))

WHEELBASE = 2.5789  # m, the sedan's
DRAG = 0.3  # m/s², a disturbance within the sedan's bounds


def plant(_, state, steering_rate, acceleration):
    _x, _y, psi, delta, v = state
    return [
        v * np.cos(psi),
        v * np.sin(psi),
        v * np.tan(delta) / WHEELBASE,
        steering_rate,
        acceleration - DRAG,
    ]


state, period, rng = np.array([0, 0, 0, 0, 12.0]), library.platform.period, np.random.default_rng(0)
for time in np.arange(0, 30, period):
    times = time + np.arange(0, 20.5, 0.5)
    slow_car = Predictions.boxes(times, [[(40 + 6 * t, 0, 0) for t in times]], sizes=[(4.5, 1.8)])
    command = planner.step(time, state + library.platform.noise * rng.uniform(-1, 1, 5), slow_car)
    assert command.status == "certified", command.cause
    if not command.brake:
        state = solve_ivp(plant, (0, period), state, args=tuple(command.input), rtol=1e-9).y[:, -1]
    if goal.region.contains(shapely.Point(state[:2])):
        break
print(f"After {time:.1f} s: x = {state[0]:.1f} m, y = {state[1]:.2f} m, v = {state[4]:.1f} m/s")
