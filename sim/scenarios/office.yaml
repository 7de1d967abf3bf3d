# From one room to another on a map, past a trolley that the map does not show.
library: robot
map: maps/office.yaml
obstacles:
  - {name: trolley, size: [0.8, 0.5], at: [6.8, 3.35]}
start: {at: [1, 0.8, 20 deg]}
goal: {radius: 0.4, at: [10.9, 1]}
speed: 0.5
time_limit: 120
