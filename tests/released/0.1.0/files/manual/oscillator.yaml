# oscillator.yaml
constants: {mu: 1}
dynamics:
  x: y
  y: mu * (1 - x^2) * y - x
initial: {x: [-1.2, -0.8], y: [0.8, 1.2]}
horizon: 1
require:
  - {holds: x + 2 * y <= 6, at: 1}
