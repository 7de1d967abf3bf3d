# A lorry lies across both lanes, so the run ends as `stopped`.
library: sedan
roads:
  - {line: [[0, 0], [160, 0]], lanes: 2, speed: 15}
obstacles:
  - {name: overturned lorry, size: [12, 2.5], at: [80, 0, 70 deg]}
start: {at: [10, -1.75], speed: 15}
goal: {x: [120, 135], y: [-3.5, 3.5]}
time_limit: 30
