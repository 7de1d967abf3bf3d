# CommonRoad's vehicle 2 with tyres, behind actuators that act late. (x, y) is the rear axle.
# benchmarks/foreign_cars/fit_bounds.py fits the disturbances to logs; see docs/real-cars.md.
dynamics:
  x: v * cos(psi) - v_side * sin(psi)
  y: v * sin(psi) + v_side * cos(psi)
  psi: yaw_rate
  delta: u1
  v: 0.965 * u2 + w_push - (0.28 * u2 + w_scrub) * delta^2 - (2 * u1 + 1.2 * yaw_rate) * delta * unrest
  yaw_rate: gain * delta - damping * yaw_rate + at_once + (w_yaw + w_lock * delta) * unrest
define:
  gain: 5.04 * v - 0.0905 * v^2   # over the damping, it is a little more than v / wheelbase
  damping: 13 - 0.25 * v + 0.018 * u2 * v   # braking moves load forward, and so the car oversteers
  at_once: (0.06 + 24 / (v^2 + 25)) * (v * u1 + u2 * delta) / 2.5789   # when slow, the tyres hardly lag
  v_side: 0.0245 * v^2 * delta - (0.06 * v + 0.0041 * v^2) * yaw_rate + w_slip * v + w_swing * delta * unrest
  unrest: v / 5.9 / (1 + v^2 / 330)^2   # 0 at rest, and 1 at its peak near 10 m/s
inputs: {u1: 0.4, u2: [-7, 3]}
disturbances:
  w_push: [-0.26, 0.359]
  w_scrub: [-0.319, 0.923]
  w_yaw: [-0.343, 0.336]
  w_lock: [-0.752, 1.451]
  w_slip: [-0.00169, 0.00177]
  w_swing: [-0.2372, 0.0358]
noise: {x: 0.02, y: 0.02, psi: 0.002, delta: 0.001, v: 0.03, yaw_rate: 0.015}
limits:
  - -7 <= u2 * (1 + (v / 26)^2) <= 3
  - -0.65 <= delta <= 0.65
  - v <= 36
period: 0.05
delay: 0.1
bodies:
  - {along: [-0.8313, 3.6767], across: [-0.805, 0.805]}
symmetry: {position: [x, y], heading: psi}
rest: {v: 0.4, yaw_rate: 0.35}   # the brake ends the turning with the speed
# fit: The bounds explain 1376 s of fit-MultiBody-0.csv, fit-MultiBody-1.csv, fit-MultiBody-2.csv and 67 more. That is evidence, and no proof.
# fit: Margins: w_push 15%, w_scrub 15%, w_yaw 15%, w_lock 15%, w_slip 15%, w_swing 15%.
# fit: The logs cover delta [-0.668, 0.661], v [-0.1, 36.4], yaw_rate [-0.928, 0.999], u1 [-0.4, 0.4], u2 [-7, 3].
# fit: Explained 129 of the 129 windows of the logs to check.
