# town.yaml
vehicle: car
duration: 0.5
families:
  drive:
    hold: {u1: [-6, 3], u2: 0.35}
    cells: {v: [-0.3, 2, 4, 7, 10]}
  sidestep:
    duration: 2
    parameters: {offset: 1}
    cells: {v: [9, 10]}
    end: {y: offset, phi: 0, v: v}
