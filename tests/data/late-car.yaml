# The shipped car, with actuators and sensors that are each one period late.
dynamics:
  v: u1 + w1
  phi: u2 + w2
  x: v * cos(phi)
  y: v * sin(phi)
inputs: {u1: 9.81, u2: 0.4}
disturbances: {w1: 0.5, w2: 0.02}
period: 0.05
bodies:
  - {along: [-2.254, 2.254], across: [-0.805, 0.805]}
symmetry: {position: [x, y], heading: phi}
rest: {v: 0.3}
delay: 0.05
sensor_delay: 0.05
