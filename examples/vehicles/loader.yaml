# A wheel loader, which steers by bending in the middle. (x, y) is the hinge, and psi the front half's heading.
dynamics:
  x: v * cos(psi) + front * turn * sin(psi)
  y: v * sin(psi) - front * turn * cos(psi)
  psi: turn
  bend: bending
  v: push + w2
constants: {front: 1.4, rear: 1.6}   # from the hinge to each axle
define:
  bending: steer + w1
  turn: (v * sin(bend) + rear * bending) / (front * cos(bend) + rear)
inputs: {steer: 0.35, push: 1.2}
disturbances: {w1: 0.005, w2: 0.08}
noise: {x: 0.01, y: 0.01, psi: 0.002, bend: 0.002, v: 0.01}
limits: [-0.7 <= bend <= 0.7, -2 <= v <= 3]
period: 0.1
bodies:
  - {along: [0, 3.6], across: [-1.2, 1.2]}
  - {along: [-3.2, 0], across: [-1.2, 1.2], heading: psi - bend}
symmetry: {position: [x, y], heading: psi}
rest: {v: 0.12}
