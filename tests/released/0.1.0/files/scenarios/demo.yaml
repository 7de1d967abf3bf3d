# Pass a parked van between oncoming vehicles, then turn left at a junction.
library: sedan
roads:
  - {line: [[-80, 0], [-10, 0]], oncoming: 1, speed: 11}
  - {line: [[-10, 0], [10, 0]], oncoming: 1, speed: 11}
  - {line: [[10, 0], [30, 0]], oncoming: 1, speed: 11}
  - {line: [[-10, 0], {left: 90 deg, radius: 10}], oncoming: 1, speed: 7}
  - {line: [[0, 10, -90 deg], {left: 90 deg, radius: 10}], oncoming: 1, speed: 7}
  - {line: [[0, 10], [0, 38]], oncoming: 1, speed: 11}
obstacles:
  - {name: parked van, size: [5.5, 2.1], at: [-45, -2.3]}
  - {name: oncoming car, size: [4.5, 1.8], line: [[-52, 1.75], [-77, 1.75]], speed: 11, vanishes: true}
  - {name: oncoming bus, size: [11, 2.5], line: [[24, 1.75], [-74, 1.75]], speed: 7, vanishes: true}
  - name: turning car
    size: [4.5, 1.8]
    line: [[-1.75, 35], [-1.75, 10], {left: 90 deg, radius: 11.75}, [27, -1.75]]
    speed: 5.5
    vanishes: true
start: {at: [-75, -1.75], speed: 9}
goal: {x: [0, 3.5], y: [22, 29]}
time_limit: 40
