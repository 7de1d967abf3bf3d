# Every start breaks the requirement, if the disturbance wants it to.
dynamics: {x: w}
disturbances: {w: [-1, 1]}
initial: {x: [0, 0.1]}
horizon: 1
require: x <= 0.5
