# A damped pendulum in a wide swing.
dynamics:
  angle: rate
  rate: -9.81*sin(angle) - 0.2*rate
initial:
  angle: [1.9, 2.1]
  rate: [-0.1, 0.1]
horizon: 5
