# Six tanks in a row, with an uncertain inflow.
constants: {k: 0.0664}
dynamics:
  h1: 0.1 + w - k*sqrt(h1)
  h2: k*(sqrt(h1) - sqrt(h2))
  h3: k*(sqrt(h2) - sqrt(h3))
  h4: k*(sqrt(h3) - sqrt(h4))
  h5: k*(sqrt(h4) - sqrt(h5))
  h6: k*(sqrt(h5) - sqrt(h6))
initial:
  h1: [1.8, 2.2]
  h2: [3.8, 4.2]
  h3: [3.8, 4.2]
  h4: [1.8, 2.2]
  h5: [9.8, 10.2]
  h6: [3.8, 4.2]
disturbances:
  w: [-0.005, 0.005]
horizon: 400
