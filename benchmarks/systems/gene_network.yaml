# Three genes that repress each other: quotients, logarithms and saturation.
dynamics:
  a: 4/(1 + c^2) - a
  b: 4/(1 + a^2) - log(1 + b)
  c: 4*exp(-b/2) - 2*tanh(c) - 0.5*c
initial:
  a: [0.9, 1.1]
  b: [1.9, 2.1]
  c: [0.4, 0.6]
horizon: 8
