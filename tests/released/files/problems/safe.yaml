dynamics: {x: -x}
initial: {x: [1, 2]}
horizon: 1
require: x <= 3
