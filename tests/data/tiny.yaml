# The smallest recipe that has feedback, parameters, edges and a way to rest.
vehicle: car
duration: 0.2
degree: 2
families:
  drive:
    hold: {u1: [-3, 1], u2: 0.1}
    cells: {v: [-0.3, 1, 2, 3]}
