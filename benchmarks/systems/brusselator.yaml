# An autocatalytic reaction.
dynamics:
  x: 1 + x^2*y - 2.5*x
  y: 1.5*x - x^2*y
initial:
  x: [0.8, 1]
  y: [0, 0.2]
horizon: 10
