# tiny.yaml for a vehicle with three inputs.
vehicle: ../../sim/scenarios/vehicles/mecanum.yaml
duration: 0.3
degree: 2
families:
  drive:
    hold: {ax: 1, ay: 0.8, alpha: 1}
    cells: {vx: [-0.2, 0.2, 0.6], vy: [-0.5, -0.15, 0.15, 0.5], omega: [-0.4, 0.4]}
