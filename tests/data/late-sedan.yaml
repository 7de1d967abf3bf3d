# A sedan for the tests of delays, which fill in its drag and append its delays.
dynamics:
  x: v * cos(psi)
  y: v * sin(psi)
  psi: v * tan(delta) / 2.5789
  delta: u1 + w1
  v: u2 + w2 - DRAG * v^2
inputs: {u1: 0.38, u2: 11}
disturbances: {w1: 0.02, w2: 0.5}
noise: {x: 0.02, y: 0.02, psi: 0.002, delta: 0.001, v: 0.03}
period: 0.05
bodies:
  - {along: [-0.8313, 3.6767], across: [-0.805, 0.805]}
symmetry: {position: [x, y], heading: psi}
rest: {v: 0.3}
