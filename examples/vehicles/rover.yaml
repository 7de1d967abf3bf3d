# A small car whose servo and motor follow their commands with a lag, and get them a period late.
dynamics:
  x: v * cos(psi)
  y: v * sin(psi)
  psi: v * tan(delta) / 0.65
  delta: (steer - delta) / 0.2 + w1
  v: (speed - v) / 0.5 + w2
inputs: {steer: 0.55, speed: [-1, 2]}
disturbances: {w1: 0.03, w2: 0.08}
noise: {x: 0.005, y: 0.005, psi: 0.003, delta: 0.003, v: 0.01}
period: 0.05
delay: 0.05
bodies:
  - {along: [-0.17, 0.82], across: [-0.35, 0.35]}
symmetry: {position: [x, y], heading: psi}
rest: {v: 0.1, delta: 0.1}   # without a command, the servo returns to the middle
