# A survey catamaran with two fixed propellers, whose thrusts are in newtons. It drifts outwards in a turn.
dynamics:
  x: surge * cos(psi) - sway * sin(psi)
  y: surge * sin(psi) + sway * cos(psi)
  psi: r
  surge: (port + starboard - 25 * surge - 6 * surge^3) / 60 + 1.5 * sway * r + w1
  sway: -0.9 * sway - surge * r / 1.5 + w2
  r: (0.4 * (starboard - port) - 22 * r) / 20 + w3
inputs: {port: [-20, 35], starboard: [-20, 35]}
disturbances: {w1: 0.02, w2: 0.01, w3: 0.01}   # wind and ripples
noise: {x: 0.02, y: 0.02, psi: 0.005, surge: 0.01, sway: 0.01, r: 0.005}
period: 0.1
bodies:
  - {along: [-1, 1], across: [-0.55, 0.55]}
symmetry: {position: [x, y], heading: psi}
rest: {surge: 0.1, sway: 0.1, r: 0.08}   # slow enough to be moored
