name: tug
constants: {base: 2, drawbar: 1.5 * base}
define: {turn: v * tan(delta) / base}
dynamics:
  x: v * cos(psi)
  y: v * sin(psi)
  psi: turn
  hitch: -v * sin(hitch) / drawbar - turn
  delta: steer + slip
  v: push + slope
inputs: {steer: 0.5, push: [-4, 2]}
disturbances: {slip: ±0.01, slope: [-0.2, 0.1]}
noise: {x: 0.01, y: 0.01, v: [-0.02, 0.02]}
limits:
  - -0.6 <= delta <= 0.6
  - (v * turn)^2 + push^2 <= 25
period: 0.1
bodies:
  - {along: [-0.5, 2.5], across: [-0.7, 0.7]}
  - {along: [-3.5, 0], across: [-0.8, 0.8], heading: psi + hitch}
symmetry: {position: [x, y], heading: psi}
rest: {v: [-0.1, 0.2]}
