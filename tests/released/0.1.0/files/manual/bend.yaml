# bend.yaml
library: sedan
roads:
  - line: [[0, 0], {straight: 80}, {left: 45 deg, radius: 60}, {straight: 60}]
    lanes: 2
    speed: 14
obstacles:
  - {name: parked van, size: [5.5, 2.1], at: [50, -2]}
  - {name: runner, radius: 0.4, line: [[75, 6], [75, -6]], speed: 3, appears: 2}
start: {at: [10, -1.75], speed: 12}
goal: {radius: 4, at: [136, 31]}
