# The vehicle starts too near the wall to stop.
library: ../version-1.zpl
obstacles:
  - {name: wall, x: [2.5, 3], y: [-10, 10]}
start: {at: [0, 0], speed: 2.5}
goal: {x: [10, 20], y: [-3, 3]}
