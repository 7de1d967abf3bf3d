# The truck backs its trailer into a bay.
library: truck
areas:
  - {x: [-30, 45], y: [0, 32]}
  - {x: [-3, 3], y: [-20, 1]}
start: {at: [-12, 10]}
goal: {radius: 0.5, at: [0, -3], heading: [85 deg, 95 deg], speed: [-0.3, 0.3], states: {hitch: [-0.1, 0.1]}}
speed: 3
time_limit: 150
