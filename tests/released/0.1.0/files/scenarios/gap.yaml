# A gap that the car passes with slices. With --whole-sets it stops in front of it.
library: car
roads:
  - {line: [[0, 0], [130, 0]], lane_width: 7, speed: 10}
obstacles:
  - {name: left barrier, x: [55, 60], y: [1.05, 3.5]}
  - {name: right barrier, x: [55, 60], y: [-3.5, -1.05]}
start: {at: [10, 0], speed: 10}
goal: {x: [85, 100], y: [-3.5, 3.5]}
time_limit: 30
