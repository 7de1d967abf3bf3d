# The robot has a laser and no map. The straight way to its goal is a dead end, which it cannot see at first.
library: robot
sensor: {range: 3, field: 270 deg}
areas:
  - {x: [0, 11], y: [0, 7]}
obstacles:
  - {name: upper wall, x: [3, 7.5], y: [4.3, 4.5]}
  - {name: lower wall, x: [3, 7.5], y: [2.5, 2.7]}
  - {name: end wall, x: [7.5, 7.7], y: [2.5, 4.5]}
  - {name: crate, size: [0.8, 0.8], at: [5.5, 1.6, 20 deg]}
start: {at: [1, 3.5]}
goal: {radius: 0.4, at: [9.5, 3.5]}
speed: 0.5
time_limit: 120
