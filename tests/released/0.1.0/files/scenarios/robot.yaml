# Three rooms, joined by doorways that are 0.9 m wide.
library: robot
areas:
  - {x: [0, 9], y: [0, 5]}
obstacles:
  - {name: first wall, x: [2.95, 3.05], y: [0, 3]}
  - {name: first wall, x: [2.95, 3.05], y: [3.9, 5]}
  - {name: second wall, x: [5.95, 6.05], y: [0, 1.1]}
  - {name: second wall, x: [5.95, 6.05], y: [2, 5]}
  - {name: table, radius: 0.4, at: [4.9, 4.2]}
  - {name: shelf, size: [1.4, 0.4], at: [8.2, 0.3]}
start: {at: [0.9, 1.2, 45 deg]}
goal: {radius: 0.4, at: [7.9, 3.6]}
speed: 0.5
time_limit: 120
