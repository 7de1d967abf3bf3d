vehicle: ../vehicles/every_key.yaml
duration: 0.5
degree: 2
initial: {x: 0.1, y: [-0.2, 0.2]}
families:
  drive:
    hold: {steer: 0.3, push: [-3, 1]}
    cells:
      v: [-0.1, 1, 3]
      delta: {span: 0.5, split: 3, trim: true}
      hitch: {span: [-0.2, 0.4], split: 2}
    where: v * delta <= 0.5
  sidestep:
    duration: 3
    initial: {v: 0.1}
    parameters: {offset: [-0.5, 1]}
    cells: {v: 2}
    end: {y: offset, psi: 0, v: v + offset / 10}
