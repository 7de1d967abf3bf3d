# Change lanes before road works, then take a bend through which the trailer swings inwards.
library: truck
roads:
  - line: [[-20, 0], {straight: 170}, {left: 90 deg, radius: 30}, {straight: 80}]
    lanes: 2
    lane_width: 3.68
    speed: 15
obstacles:
  - {name: road works, x: [70, 90], y: [-3.68, -0.4]}
start: {at: [0, -1.84], speed: 15}
goal: {x: [176.3, 183.7], y: [60, 75]}
time_limit: 60
