# CommonRoad's kinematic single-track model with the figures of its vehicle 2. (x, y) is the rear axle.
dynamics:
  x: v * cos(psi)
  y: v * sin(psi)
  psi: yaw_rate
  delta: u1 + w1
  v: u2 + w2
define:
  yaw_rate: v * tan(delta) / 2.5789
inputs: {u1: 0.4, u2: 11.5}
disturbances: {w1: 0.02, w2: 0.5}
noise: {x: 0.02, y: 0.02, psi: 0.002, delta: 0.001, v: 0.03}
limits:
  - -0.4 <= u1 + w1 <= 0.4
  - (u2 + w2)^2 + (v * yaw_rate)^2 <= 11.5^2
  - (u2 + w2) * v <= 11.5 * 7.319   # the engine's power; below 7.319 m/s the line above is stricter
  - -1.066 <= delta <= 1.066
period: 0.05
bodies:
  - {along: [-0.8313, 3.6767], across: [-0.805, 0.805]}
symmetry: {position: [x, y], heading: psi}
rest: {v: 0.3}
