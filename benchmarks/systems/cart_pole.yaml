# A cart that balances a pole by linear feedback.
dynamics:
  x: v
  v: (x + 2*v + 30*a + 6*r + 0.1*sin(a)*(0.5*r^2 - 9.81*cos(a)))/(1 + 0.1*sin(a)^2)
  a: r
  r: (10.791*sin(a) - cos(a)*(x + 2*v + 30*a + 6*r + 0.05*r^2*sin(a)))/(0.5*(1 + 0.1*sin(a)^2))
initial:
  x: [-0.1, 0.1]
  v: [-0.1, 0.1]
  a: [0.15, 0.25]
  r: [-0.1, 0.1]
horizon: 5
