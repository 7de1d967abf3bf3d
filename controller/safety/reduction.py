"""Order reduction of the tracking error's zonotope, as it is handed from link to link.

Boxing the surplus generators would lose the correlations by which feedback shrinks the error, and half
as much again would build up over a chain. But old generators all turn towards the loop's slow modes, so
each has a kept one that is nearly parallel to it.
"""

from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel


@inner_kernel
def _keep_hardest(generators: Floats, weights: Floats, sizes: Floats, count: int) -> None:
    """Move to the front the `count` generators that a box would serve worst, by Girard's measure."""
    for g in range(len(generators)):
        total = largest = 0.0
        for i in range(len(weights)):
            share = abs(generators[g, i]) * weights[i]
            total, largest = total + share, max(largest, share)
        sizes[g] = total - largest
    for last in range(len(generators) - 1, count - 1, -1):
        least, smallest = last, sizes[last]
        for g in range(last if smallest > 0.0 else 0):
            if sizes[g] < smallest:
                least, smallest = g, sizes[g]
        sizes[least] = sizes[last]
        for i in range(len(weights)):
            generators[least, i], generators[last, i] = generators[last, i], generators[least, i]


@inner_kernel
def reduce_into(generators: Floats, weights: Floats, work: Floats, box: Floats, kept: Floats) -> None:
    """Enclose some generators, which are overwritten, in the generators `kept` and an addition to `box`.

    A surplus generator g is written as c·b + r for a kept b. The segment ±g then lies in ±|c|·b plus
    the box ±|r|. Lengths are compared with each state times its weight. `work` is (n + 2, generators).
    """
    count, n = len(kept), len(weights)
    sizes, products = work[n], work[n + 1]  # the rows before them hold the kept generators as columns
    _keep_hardest(generators, weights, sizes, count)
    for b in range(count):
        squared = 0.0
        for i in range(n):
            kept[b, i] = work[i, b] = generators[b, i]
            squared += (kept[b, i] * weights[i]) ** 2
        sizes[b] = 1 / squared if squared > 1e-100 else 0.0
    for g in range(count, len(generators)):
        best, factor, gain = 0, 0.0, 0.0
        for i in range(n):  # an axis is a kept generator too
            gain = max(gain, (generators[g, i] * weights[i]) ** 2)
        candidates = count if gain > 0.0 else 0
        for b in range(candidates):
            products[b] = 0.0
        for i in range(n):
            entry, row = generators[g, i] * weights[i] * weights[i], work[i]
            for b in range(candidates):
                products[b] += entry * row[b]
        for b in range(candidates):
            if products[b] * products[b] * sizes[b] > gain:
                best, factor, gain = b, products[b] * sizes[b], products[b] * products[b] * sizes[b]
        for i in range(n):
            kept[best, i] += abs(factor) * generators[best, i]
            box[i] += abs(generators[g, i] - factor * generators[best, i])
