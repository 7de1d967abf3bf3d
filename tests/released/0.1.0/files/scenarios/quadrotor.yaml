# From a hover, up and through a gap in a wall, and down behind it. Here y is the height.
library: quadrotor
areas:
  - {x: [0, 6], y: [0, 3]}
obstacles:
  - {name: lower wall, x: [2.9, 3.1], y: [0, 1.7]}
  - {name: upper wall, x: [2.9, 3.1], y: [2.3, 3]}
start: {at: [1, 0.8]}
goal: {radius: 0.3, at: [5, 1]}
speed: 1
time_limit: 30
