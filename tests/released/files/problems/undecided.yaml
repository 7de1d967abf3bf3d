# The limit is met exactly, so it is neither proved nor broken.
dynamics: {x: x}
initial: {x: [0, 1]}
horizon: 1
require: x >= 0
