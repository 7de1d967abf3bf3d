# One turn of an eccentric orbit: roots and quotients.
dynamics:
  x: vx
  y: vy
  vx: -x/(x^2 + y^2)^1.5
  vy: -y/(x^2 + y^2)^1.5
initial:
  x: [0.99, 1.01]
  y: [-0.01, 0.01]
  vx: [-0.01, 0.01]
  vy: [1.09, 1.11]
horizon: 9
