# Change lanes round a parked van, then turn left across the oncoming traffic.
library: sedan
roads:
  - {line: [[-85, 0], [-15, 0]], lanes: 2, oncoming: 2, speed: 11}
  - {line: [[-15, 0], [15, 0]], lanes: 2, oncoming: 2, speed: 11}
  - {line: [[15, 0], [35, 0]], lanes: 2, oncoming: 2, speed: 11}
  - {line: [[-15, 0], {left: 90 deg, radius: 15}], oncoming: 1, speed: 7}
  - {line: [[0, 15, -90 deg], {left: 90 deg, radius: 15}], oncoming: 1, speed: 7}
  - {line: [[0, 15], [0, 42]], oncoming: 1, speed: 11}
obstacles:
  - {name: parked van, size: [5.5, 2.1], at: [-42, -5.6]}
  - {name: car ahead, size: [4.5, 1.8], line: [[-58, -1.75], [32, -1.75]], speed: 10, vanishes: true}
  - {name: oncoming bus, size: [11, 2.5], line: [[29, 5.25], [-79, 5.25]], speed: 7, vanishes: true}
  - {name: oncoming car, size: [4.5, 1.8], line: [[10, 1.75], [-82, 1.75]], speed: 9, vanishes: true}
start: {at: [-80, -5.25], speed: 9}
goal: {x: [0, 3.5], y: [26, 33]}
time_limit: 40
