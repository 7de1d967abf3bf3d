dynamics: {x: -x}
initial: {x: [1, 2]}
horizon: 1
require: {holds: x <= 0.6, at: 1}
