# A turning unicycle with uncertain acceleration and turn rate.
dynamics:
  x: v*cos(heading)
  y: v*sin(heading)
  heading: 0.5 + w1
  v: w2
initial:
  x: [-0.1, 0.1]
  y: [-0.1, 0.1]
  heading: [-0.1, 0.1]
  v: [4.8, 5.2]
disturbances:
  w1: [-0.02, 0.02]
  w2: [-0.1, 0.1]
horizon: 4
