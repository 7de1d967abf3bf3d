# A tractor with an on-axle trailer, after the AROC toolbox. (x, y) is the tractor's rear axle.
dynamics:
  delta: u1 + w1
  psi: v * tan(delta) / 3.6
  hitch: -v * (sin(hitch) / 8.1 + tan(delta) / 3.6)
  v: u2 + w2
  x: v * cos(psi)
  y: v * sin(psi)
inputs: {u1: 1, u2: 9.81}
disturbances: {w1: 0.02, w2: 0.5}
limits:
  - -0.9 <= delta <= 0.9
  - -pi/2 <= hitch <= pi/2
period: 0.05
bodies:
  - {along: [-0.75, 4.35], across: [-1.275, 1.275]}
  - {along: [-12, 1.6], across: [-1.275, 1.275], heading: psi + hitch}
symmetry: {position: [x, y], heading: psi}
rest: {v: 0.3}
