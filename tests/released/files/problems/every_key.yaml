constants:
  k: 0,5
  half: k / 2
define: {pull: -k * sin(θ) - half * tanh(on)}
dynamics:
  θ: on
  on: pull + w * cos(pi * t)
  z: −z² · exp(-t) + atan(θ) ** 3 + log(2 + tan(z)) / sqrt(2)
disturbances: {w: [-1e-2, "0.02"]}
initial: {θ: &narrow [0.1, 0.2], on: *narrow, z: 0}
horizon: 010
step: 0.05
degree: 3
require:
  - -1 < θ ≤ 1
  - {holds: θ + on <= 2, at: 1}
  - {holds: z >= -t, during: [2, 3]}
