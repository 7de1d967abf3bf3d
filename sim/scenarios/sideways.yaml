# A mecanum robot changes places along a wall, and keeps its heading. Its recipe is chosen by the build.
library: vehicles/mecanum.yaml
areas:
  - {x: [-1.5, 0.7], y: [-1, 3]}
start: {at: [0, 0]}
goal: {radius: 0.05, at: [0, 2], heading: [-3 deg, 3 deg], speed: [-0.05, 0.05]}
speed: 0.6
