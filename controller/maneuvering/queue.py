"""A priority queue in arrays, so that a compiled search can stop and go on later."""

from typing import NamedTuple

import numpy as np

from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel


class Queue(NamedTuple):
    """A binary heap of items, with the least key first."""

    keys: Floats
    items: Ints
    size: Ints  # (1,)


def queue_for(capacity: int) -> Queue:
    """An empty queue."""
    return Queue(np.empty(capacity), np.empty(capacity, dtype=np.int64), np.zeros(1, dtype=np.int64))


@inner_kernel
def push(queue: Queue, key: float, item: int) -> None:
    """Add an item, unless the queue is full."""
    keys, items, place = queue.keys, queue.items, queue.size[0]
    if place == len(keys):
        return
    queue.size[0] += 1
    while place > 0 and keys[(place - 1) // 2] > key:
        keys[place], items[place] = keys[(place - 1) // 2], items[(place - 1) // 2]
        place = (place - 1) // 2
    keys[place], items[place] = key, item


@inner_kernel
def pop(queue: Queue) -> tuple[float, int]:
    """Take the least key and its item out of a queue that is not empty."""
    keys, items, size = queue.keys, queue.items, queue.size[0] - 1
    queue.size[0], first, place = size, (keys[0], items[0]), 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[size]:
            break
        keys[place], items[place], place = keys[child], items[child], child
    keys[place], items[place] = keys[size], items[size]
    return first
