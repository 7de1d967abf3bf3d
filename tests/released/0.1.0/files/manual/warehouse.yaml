# warehouse.yaml
library: forklift-recipe.yaml
areas:
  - {x: [0, 30], y: [0, 16]}
obstacles:
  - {name: rack, x: [8, 10], y: [0, 10]}
  - {name: rack, x: [18, 20], y: [6, 16]}
  - {name: worker, radius: 0.4, line: [[16, 14], [12, 1]], speed: 1, appears: 4}
start: {at: [3, 3, 90 deg]}
goal: {radius: 1.5, at: [26, 11]}
speed: 2
