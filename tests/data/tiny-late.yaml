# tiny.yaml for a vehicle with delays.
vehicle: late-car.yaml
duration: 0.2
degree: 2
families:
  drive:
    hold: {u1: [-3, 1], u2: 0.1}
    cells: {v: [-0.3, 1, 2, 3]}
