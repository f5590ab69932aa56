"""Each point's nearest neighbours, exactly, among tens of millions.

The points are in Z-order, so one point's surroundings are nearly the last one's. They are gathered
from a tree of bounding boxes only when the search leaves them, and the last point's distances give
the radius to try.
"""

from dataclasses import dataclass

import numpy as np

from povertymap.geodata.vectors.projection import Floats, Ints
from povertymap.inputs.compiled import compiled

_LEAF = 32  # points
_BUCKETS = 64
_ROOM = 4_096  # for the surroundings, at first


@dataclass(frozen=True)
class PointTree:
    x: Floats
    y: Floats
    boxes: Floats  # (nodes, 4): west, south, east, north. Node n has children 2n and 2n + 1

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "PointTree":
        """Any order of the points gives the right neighbours, but only `z_order` is fast."""
        starts = np.arange(0, len(x), _LEAF)
        level = 1 << (len(starts) - 1).bit_length()
        boxes = np.tile([np.inf, np.inf, -np.inf, -np.inf], (2 * level, 1))
        for side, extreme in enumerate([np.minimum, np.minimum, np.maximum, np.maximum]):
            boxes[level : level + len(starts), side] = extreme.reduceat((x, y)[side % 2], starts)
        while level := level // 2:
            children = boxes[2 * level : 4 * level].reshape(level, 2, 4)
            boxes[level : 2 * level, :2] = children[..., :2].min(axis=1)
            boxes[level : 2 * level, 2:] = children[..., 2:].max(axis=1)
        return cls(x, y, boxes)

    def around(self, points: Ints, count: int, radius: float) -> tuple[Ints, Ints]:
        """As `nearest.Search`. Of two that are equally far, the earlier is the nearer."""
        if not 0 < count < len(self.x):
            raise ValueError(f"{len(self.x)} points cannot each have {count} neighbours.")
        nearest, close = np.empty((len(points), count), np.intp), np.empty(len(points), np.intp)
        done, room = 0, max(_ROOM, count + _LEAF)
        while done < len(points):
            work = np.empty((4, room)), np.empty((4, room), np.uint32)
            outputs = nearest[done:], close[done:]
            done += _search(self.x, self.y, self.boxes, points[done:], radius, *work, *outputs)
            room *= 4
        return nearest, close


@compiled
def _search(
    x: Floats,
    y: Floats,
    boxes: Floats,
    points: Ints,
    radius: float,
    reals: Floats,
    wholes: np.ndarray,
    nearest: Ints,
    close: Ints,
) -> int:
    """Returns how many points were done before `reals` and `wholes` proved too short.

    One function, since each more would add to the time that a first run spends compiling.
    """
    near_x, near_y, squares, ranked = reals[0], reals[1], reals[2], reals[3]
    near, inside, order, ends = wholes[0], wholes[1], wholes[2], wholes[3]
    one, wanted, leaves = np.uint32(1), nearest.shape[1] + 1, len(boxes) // 2
    middle_x = middle_y = half = 0.0
    gathered, done, limit = np.uint64(0), 0, radius * radius
    while done < len(points):
        own_x, own_y, step = x[points[done]], y[points[done]], np.sqrt(limit)
        reach = 1.000001 * (step if step > radius else radius)
        slack = half - reach
        if abs(own_x - middle_x) > slack or abs(own_y - middle_y) > slack or slack > 3 * step:
            middle_x, middle_y, half, gathered = own_x, own_y, reach + step, np.uint64(0)
            west, south, east, north = own_x - half, own_y - half, own_x + half, own_y + half
            node = 1
            while node:
                meets = (boxes[node, 0] <= east) & (boxes[node, 2] >= west)
                meets &= (boxes[node, 1] <= north) & (boxes[node, 3] >= south)
                if meets and node < leaves:
                    node *= 2
                    continue
                if meets:
                    if gathered + _LEAF > len(near):
                        return done
                    first = (node - leaves) * _LEAF
                    last = first + _LEAF if first + _LEAF < len(x) else len(x)
                    for at in range(np.uint64(first), np.uint64(last)):
                        near_x[gathered], near_y[gathered], near[gathered] = x[at], y[at], at
                        is_near = (abs(x[at] - own_x) <= half) & (abs(y[at] - own_y) <= half)
                        gathered += np.uint64(is_near)
                while node & 1:  # up past every right child, and then to the next on the right
                    node >>= 1
                node += node > 0

        within, found = 0, np.uint64(0)
        for at in range(gathered):
            across, up = near_x[at] - own_x, near_y[at] - own_y
            squares[at] = across * across + up * up
            within += squares[at] <= radius * radius
        for at in range(gathered):
            inside[found] = at
            found += np.uint64(squares[at] < limit)
        if found < wanted:
            limit *= 2
            continue

        # Squared distances are spread evenly, so sorting them into buckets leaves little to do.
        scale = (_BUCKETS - 1) / limit
        for bucket in range(_BUCKETS + 1):
            ends[bucket] = 0
        for at in range(found):
            ends[np.uint32(squares[inside[at]] * scale) + one] += one
        for bucket in range(_BUCKETS):
            ends[bucket + 1] += ends[bucket]
        for at in range(found):
            its = np.uint32(squares[inside[at]] * scale)
            order[ends[its]] = inside[at]
            ends[its] += one
        for rank in range(np.intp(ends[np.uint32(squares[order[wanted - 1]] * scale)])):
            which = order[rank]
            square, place = squares[which], rank if rank < wanted else wanted
            while place and ranked[place - 1] > square:
                ranked[place], inside[place] = ranked[place - 1], inside[place - 1]
                place -= 1
            ranked[place], inside[place] = square, near[which]
        for rank in range(wanted - 1):
            nearest[done, rank] = inside[rank + 1]  # the first is the point itself
        close[done], limit = within - 1, 1.4 * ranked[wanted - 1] + 1e-6
        done += 1
    return done
