library: ../version-1.zpl
roads:
  - {line: [[0, 0], [40, 0]], lane_width: 6, speed: 2}
start: {at: [5, 0], speed: 2}
goal: {x: [10, 20], y: [-3, 3]}
