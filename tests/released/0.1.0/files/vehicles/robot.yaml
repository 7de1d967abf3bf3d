# A torque-controlled differential drive, after the AROC toolbox. wr and wl are the wheels' angular speeds.
dynamics:
  x: r * (wr + wl) * cos(psi) / 2
  y: r * (wr + wl) * sin(psi) / 2
  psi: r * (wr - wl) / 0.32
  wr: (A * right - B * left) / (A^2 - B^2) + w1
  wl: (A * left - B * right) / (A^2 - B^2) + w2
constants: {r: 0.095, A: 1.6139, B: -1.4873, friction: 3.5e-6}
define:
  right: u1 - friction * wr
  left: u2 - friction * wl
inputs: {u1: 0.5, u2: 0.5}
disturbances: {w1: 0.001, w2: 0.001}
period: 0.1
bodies:
  - {along: [-0.2275, 0.2275], across: [-0.1905, 0.1905]}
symmetry: {position: [x, y], heading: psi}
rest: {wr: 0.15, wl: 0.15}
