name: All keys
library: truck
roads:
  - line: [[0, 0, 0], {straight: 30}, {left: 45 deg, radius: 40}, {right: 0.3, radius: 50}, [100, 45]]
    lanes: 2
    oncoming: 1
    lane_width: 3.2
    speed: 9
  - line: [[0, -20], {to: [0, 0]}]
areas:
  - {x: [-20, 0], y: [-10, 10]}
  - {polygon: [[0, 0], [8, 0], [0, 5]], at: [-20, 0, 90°]}
obstacles:
  - {name: crate, size: [2, 1], at: [25, 4, 0.2]}
  - {name: runner, radius: 0.4, line: [[20, 8], [20, -8]], speed: 3, appears: 2, vanishes: true}
  - size: [4, 2]
    keyframes: [[0, 40, 3], [5, 10, 3, 180 deg]]
    really: [[0, 40, 3], [5, 10, 0, 3]]
start: {at: [5, -3, 2 deg], speed: 4, states: {hitch: 0.1}}
goal: {size: [10, 8], at: [90, 40, 0.5], time: [5, 40], speed: [0, 6], heading: [10 deg, 1]}
route: [[5, -3], {straight: 20}, [90, 40]]
speed: 7
time_limit: 35
