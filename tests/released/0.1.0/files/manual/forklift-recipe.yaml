# forklift-recipe.yaml
vehicle: forklift.yaml
duration: 0.25
families:
  drive:
    hold: {steer: 0.4, drive: [-1.5, 1.2]}
    cells:
      v: {span: [-0.15, 3], split: 6}
      wheel: {span: 0.6, split: 5, trim: true}
