# A forklift, which steers with its rear wheel. (x, y) is the middle of the front axle.
dynamics:
  x: v * cos(psi)
  y: v * sin(psi)
  psi: -v * tan(wheel) / 1.5
  wheel: steer + slip
  v: drive - 0.2 * v + slope
inputs: {steer: 1, drive: 3}
disturbances: {slip: 0.01, slope: 0.1}
noise: {x: 0.005, y: 0.005, psi: 0.001, wheel: 0.001, v: 0.01}
limits:
  - -2 <= v <= 4
  - -0.9 <= wheel <= 0.9
  - -2 <= v^2 * tan(wheel) / 1.5 <= 2   # or the load tips
period: 0.05
bodies:
  - {along: [-1.9, 1.2], across: [-0.55, 0.55]}
symmetry: {position: [x, y], heading: psi}
rest: {v: 0.15}
