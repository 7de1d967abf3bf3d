# Pass a parked van between oncoming cars, then turn left across a junction.
library: sedan
roads:
  - {line: [[-85, 0], [-10, 0]], oncoming: 1, speed: 11}
  - {line: [[-10, 0], [10, 0]], oncoming: 1, speed: 11}
  - {line: [[10, 0], [45, 0]], oncoming: 1, speed: 11}
  - {line: [[-10, 0], {left: 90 deg, radius: 10}], oncoming: 1, speed: 7}
  - {line: [[0, 10, -90 deg], {left: 90 deg, radius: 10}], oncoming: 1, speed: 7}
  - {line: [[0, 10], [0, 48]], oncoming: 1, speed: 11}
obstacles:
  - {name: parked van, size: [5.5, 2.1], at: [-48, -2.3]}
  - {name: oncoming car, size: [4.5, 1.8], line: [[-46, 1.75], [-85, 1.75]], speed: 11, vanishes: true}
  - {name: oncoming bus, size: [11, 2.5], line: [[39, 1.75], [-79, 1.75]], speed: 8, vanishes: true}
  - {name: cyclist, size: [1.8, 0.6], line: [[-20, -2.9], [44, -2.9]], speed: 4, vanishes: true}
  - name: turning car
    size: [4.5, 1.8]
    line: [[-1.75, 45], [-1.75, 10], {left: 90 deg, radius: 11.75}, [43, -1.75]]
    speed: 7
    vanishes: true
start: {at: [-80, -1.75], speed: 9}
goal: {x: [0, 3.5], y: [28, 36]}
time_limit: 40
