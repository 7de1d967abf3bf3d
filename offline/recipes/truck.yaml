# Steering rate and acceleration, held for half a second. The faster it goes, the straighter it stays.
vehicle: truck
duration: 0.5
degree: 3
initial: {delta: 0.02, psi: 0.02, hitch: 0.04, v: 0.2, x: 0.3, y: 0.2}
families:
  slow:
    hold: {u1: 0.2, u2: [-4, 1.5]}
    cells:
      v: [-0.3, 1, 2.5, 4, 5.5, 7]
      delta: {span: 0.42, split: 7, trim: true}
      hitch: {span: 1, split: 5, trim: true}
  middle:
    hold: {u1: 0.15, u2: [-4, 1.5]}
    cells:
      v: [7, 8.5, 10, 11.5]
      delta: {span: 0.21, split: 7, trim: true}
      hitch: {span: 0.5, split: 5, trim: true}
  fast:
    hold: {u1: 0.1, u2: [-5, 1.5]}
    cells:
      v: [11.5, 13.5, 16, 19, 22, 25]
      delta: {span: 0.1, split: 5, trim: true}
      hitch: {span: 0.24, split: 3, trim: true}
  reverse:
    hold: {u1: 0.2, u2: [-1.5, 3]}
    cells:
      v: [-1.6, -0.3]
      delta: {span: 0.42, split: 7}
      hitch: {span: 1, split: 5}
