# Steering rate and acceleration, held for half a second. The faster it goes, the straighter it stays.
vehicle: truck
duration: 0.5
degree: 3
initial: {delta: 0.02, psi: 0.02, hitch: 0.05, v: 0.2, x: 0.3, y: 0.2}
families:
  slow:
    hold: {u1: 0.3, u2: [-4, 1.5]}
    cells:
      v: [-0.3, 1, 2.5, 4, 5.5, 7]
      delta: {span: 0.42, split: 5, trim: true}
      hitch: {span: 1, split: 5, trim: true}
  middle:
    hold: {u1: 0.15, u2: [-5, 1.5]}
    cells:
      v: [7, 9, 11, 13.5]
      delta: {span: 0.13, split: 3, trim: true}
      hitch: {span: 0.33, split: 3, trim: true}
  fast:
    hold: {u1: 0.09, u2: [-6, 1.5]}
    cells:
      v: [13.5, 16, 19, 22, 25]
      delta: {span: 0.06, split: 3, trim: true}
      hitch: {span: 0.15, split: 3, trim: true}
