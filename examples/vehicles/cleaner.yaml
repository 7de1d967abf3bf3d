# A floor cleaner on two driven wheels, with no state but its pose. Each wheel's speed has a limit.
dynamics:
  x: (v + w1) * cos(psi)
  y: (v + w1) * sin(psi)
  psi: omega + w2
inputs: {v: [-0.3, 0.6], omega: 2}
disturbances: {w1: 0.01, w2: 0.02}
noise: {x: 0.003, y: 0.003, psi: 0.005}
limits:
  - -0.6 <= v + 0.2 * omega <= 0.6
  - -0.6 <= v - 0.2 * omega <= 0.6
period: 0.05
bodies:
  - {along: [-0.2, 0.3], across: [-0.23, 0.23]}
symmetry: {position: [x, y], heading: psi}
rest: always
