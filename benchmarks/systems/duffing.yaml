# A forced Duffing oscillator with a disturbance.
dynamics:
  x: v
  v: -0.3*v - x - x^3 + 0.5*cos(1.2*t) + w
initial:
  x: [0.9, 1.1]
  v: [-0.1, 0.1]
disturbances:
  w: [-0.02, 0.02]
horizon: 6
