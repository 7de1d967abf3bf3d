# A robot on four mecanum wheels, which moves in any direction while it turns. Its inputs are accelerations.
dynamics:
  x: vx * cos(psi) - vy * sin(psi)
  y: vx * sin(psi) + vy * cos(psi)
  psi: omega
  vx: ax + w1
  vy: ay + w2
  omega: alpha + w3
inputs: {ax: 1.5, ay: 1.2, alpha: 3}
disturbances: {w1: 0.04, w2: 0.06, w3: 0.08}   # the rollers slip most to the side
noise: {x: 0.003, y: 0.003, psi: 0.003, vx: 0.005, vy: 0.005, omega: 0.005}
limits: [-1 <= vx <= 1, -0.8 <= vy <= 0.8, -1.2 <= omega <= 1.2]
period: 0.05
bodies:
  - {along: [-0.35, 0.35], across: [-0.25, 0.25]}
symmetry: {position: [x, y], heading: psi}
rest: {vx: 0.05, vy: 0.05, omega: 0.08}
