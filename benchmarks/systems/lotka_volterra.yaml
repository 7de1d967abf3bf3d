# Prey and predators, for two cycles.
dynamics:
  x: 1.5*x - x*y
  y: x*y - 3*y
initial:
  x: [4.8, 5.2]
  y: [1.8, 2.2]
horizon: 6.5
