# A chaotic spiral, through its first spike.
dynamics:
  x: -y - z
  y: x + 0.2*y
  z: 0.2 + z*(x - 5.7)
initial:
  x: [-0.2, 0.2]
  y: [-8.6, -8.2]
  z: [-0.2, 0.2]
horizon: 6
