# Chaotic convection.
dynamics:
  x: 10*(y - x)
  y: x*(28 - z) - y
  z: x*y - 8/3*z
initial:
  x: [14.9, 15.1]
  y: [14.9, 15.1]
  z: [35.9, 36.1]
horizon: 2
