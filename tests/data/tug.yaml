# A tug with a pointed nose and a notch for its drawbar. It tows a round tank from a hitch behind its axle.
dynamics:
  x: (v + w1) * cos(psi)
  y: (v + w1) * sin(psi)
  psi: omega + w2
  hitch: -(v + w1) * sin(hitch) / 0.8 - (omega + w2) * (1 + 0.3 * cos(hitch) / 0.8)
inputs: {v: [-0.3, 0.6], omega: 0.6}
disturbances: {w1: 0.005, w2: 0.01}
noise: {x: 0.002, y: 0.002, psi: 0.002, hitch: 0.002}
limits:
  - abs(hitch) <= 0.9
  - abs(v) + 0.2 * abs(omega) <= 0.65
  - v * abs(omega) <= min(0.3, 0.2 / max(abs(hitch), 0.1))
period: 0.1
bodies:
  - polygon: [[0.7, 0], [0.4, 0.3], [-0.4, 0.3], [-0.2, 0], [-0.4, -0.3], [0.4, -0.3]]
  - {radius: 0.25, at: [-0.8, 0], pivot: [-0.3, 0], heading: psi + hitch}
symmetry: {position: [x, y], heading: psi}
rest: always
