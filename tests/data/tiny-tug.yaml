# tiny.yaml for a vehicle with a polygon, a disc on a pivot, and limits with kinks.
vehicle: tug.yaml
duration: 0.4
degree: 3
families:
  drive:
    hold: {v: [-0.2, 0.45], omega: 0.3}
    cells: {hitch: [-0.45, -0.15, 0.15, 0.45]}
