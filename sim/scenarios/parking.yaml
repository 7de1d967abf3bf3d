# Parallel parking, in a gap that is 2.3 m longer than the sedan.
library: sedan
areas:
  - {x: [-20, 20], y: [-1.3, 5.5]}
obstacles:
  - {name: car behind, size: [4.5, 1.8], at: [-5.65, 0]}
  - {name: car ahead, size: [4.5, 1.8], at: [5.65, 0]}
start: {at: [-12, 2.8]}
goal: {radius: 0.25, at: [0, 0], heading: [-3 deg, 3 deg], speed: [-0.05, 0.05]}
speed: 2
time_limit: 90
