"""Routes that check themselves in a graph of sections: short loops, and lines between benchmarks.

Section k is walked forwards by the step 2k and backwards by the step 2k + 1, so `step ^ 1` is the way back.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse, ranges
from adjust.core import graphs

# The search for short loops goes this many lines deep, and tries this many steps in all.
_DEPTH, _EFFORT = 64, 2**21


class Routes(NamedTuple):
    """The steps of routes 0, 1, … in the order in which they are walked."""

    route: Integers
    step: Integers


class LevellingGraph:
    """`ends` has each section's two points, and no pair twice. Runs of sections between junctions become lines,
    which are stepped along as sections are.
    """

    def __init__(self, ends: Integers, benchmarks: Mask) -> None:
        tail, self._count = ends.ravel(), len(benchmarks)
        head = ends[:, ::-1].ravel()
        degree = np.bincount(tail, minlength=self._count)
        part = graphs.connected_components(self._matrix(*ends.T), directed=False)[1]
        self._benchmarks = np.flatnonzero(benchmarks & (degree > 0))
        junction = (degree != 2) | benchmarks
        # Each part is entered at its first junction. A plain ring has none, and gets one.
        points = np.r_[np.flatnonzero(junction & (degree > 0)), np.flatnonzero(~junction)]
        entry = np.full(part.max() + 1, -1)
        entry[part[points[::-1]]] = points[::-1]
        self._roots = entry[entry >= 0]
        junction[self._roots] = True

        # Pointer doubling gives each step the last one of its line, and how far off that is.
        steps = np.arange(len(tail))
        onward = np.flatnonzero(~junction[head])
        last, left = steps.copy(), np.zeros_like(steps)
        last[onward], left[onward] = np.bincount(tail, steps).astype(int)[head[onward]] - (onward ^ 1), 1
        while len(onward := onward[left[last[onward]] > 0]):
            left[onward] += left[last[onward]]
            last[onward] = last[last[onward]]
        first = np.flatnonzero(junction[tail] & (steps < last ^ 1))
        first = np.column_stack([first, last[first] ^ 1]).ravel()
        self._tail, self._head = tail[first], head[last[first]]
        self._sizes = left[first] + 1
        self._starts = np.cumsum(self._sizes) - self._sizes
        place = np.empty_like(steps)
        place[last[first]] = self._starts + left[first]
        self._steps = np.empty_like(steps)
        self._steps[place[last] - left] = steps
        self.loop_count = len(first) // 2 - int(np.count_nonzero(junction & (degree > 0))) + len(self._roots)

    def _matrix(self, first: Integers, second: Integers, spare: int = 0) -> Sparse:
        size = self._count + spare
        return sparse.csr_array((np.ones(len(first)), (first.astype(np.int32), second.astype(np.int32))), (size, size))

    def _spread(self, roots: Integers) -> tuple[Integers, Integers]:
        """Breadth first from the roots: each point's turn, and its step towards a root or −1."""
        above = np.full(len(roots), self._count)
        graph = self._matrix(np.r_[self._tail, above], np.r_[self._head, roots], spare=1)
        order, parent = graphs.breadth_first_order(graph, self._count)
        turn, back = np.zeros(self._count + 1, dtype=int), np.full(self._count, -1)
        turn[order] = np.arange(len(order))
        steps = np.flatnonzero(parent[self._tail] == self._head)[::-1]
        back[self._tail[steps]] = steps
        return turn, back

    def _climb(self, points: Integers, back: Integers) -> tuple[Integers, Integers, Integers]:
        """The ways from these points to their roots: for each step, its point's number, its place and itself."""
        jump = np.where(back >= 0, self._head[back], np.arange(self._count))
        which = np.flatnonzero(back[points] >= 0)
        at, place, stride = points[which], np.zeros_like(which), 1
        while len(going := np.flatnonzero(back[jump[at]] >= 0)):
            which, place, at = (
                np.r_[which, which[going]],
                np.r_[place, place[going] + stride],
                np.r_[at, jump[at[going]]],
            )
            jump, stride = jump[jump], 2 * stride
        return which, place, back[at]

    def _through(self, middle: Integers, back: Integers) -> tuple[Integers, Integers, Integers]:
        """Down from a root, over each middle step, and up to a root."""
        down, up = self._climb(self._tail[middle], back), self._climb(self._head[middle], back)
        route = np.r_[down[0], np.arange(len(middle)), up[0]]
        return route, np.r_[-1 - down[1], np.zeros_like(middle), 1 + up[1]], np.r_[down[2] ^ 1, middle, up[2]]

    def _in_sections(self, route: Integers, place: Integers, line: Integers) -> Routes:
        order = np.lexsort((place, route))
        sizes = self._sizes[line[order]]
        return Routes(np.repeat(route[order], sizes), self._steps[ranges(self._starts[line[order]], sizes)])

    def loops(self, interest: Floats, most: int) -> Routes:
        """Independent loops: as the graph grows breadth first, each line that closes one takes the shortest way
        back over earlier lines. Beyond `most`, those whose closing sections have the greatest `interest`.
        """
        turn, back = self._spread(self._roots)
        early, late = turn[self._tail], turn[self._head]
        rank = np.maximum(early, late) * self._count + np.minimum(early, late)
        closes = np.ones(len(rank) // 2, dtype=bool)
        closes[back[back >= 0] // 2] = False
        closing = 2 * np.flatnonzero(closes)
        if len(closing) > most:
            sizes = interest[self._steps[self._starts[closing]] // 2]
            closing = np.sort(closing[np.argpartition(-sizes, most)[:most]])
        found, parts = self._search(closing, rank)
        # What the search left is closed through the tree, without the part that both ways share.
        rest = np.flatnonzero(~found)
        route, place, line = self._through(closing[rest], back)
        _, key, counts = np.unique(route * len(rank) + line // 2, return_inverse=True, return_counts=True)
        once = counts[key] == 1
        parts.append((rest[route[once]], place[once], line[once]))
        return self._in_sections(*map(np.concatenate, zip(*parts, strict=True)))

    def _search(self, closing: Integers, rank: Integers) -> tuple[Mask, list[tuple[Integers, Integers, Integers]]]:
        """All the breadth-first searches at once, each from its closing line's tail to its head."""
        leaving = sparse.csr_array(
            (np.ones(len(rank), bool), (self._tail, np.arange(len(rank)))), (self._count, len(rank))
        )
        degree = np.diff(leaving.indptr)
        search: Integers = np.arange(len(closing))
        at = self._tail[closing]
        found, alive = np.zeros(len(closing), dtype=bool), search
        seen = [search * self._count + at]
        levels: list[tuple[Integers, Integers, Integers, Integers]] = []
        before: Integers = search
        step, effort = closing, 0
        for _ in range(_DEPTH):
            arrived = np.flatnonzero(at == self._head[closing[search]])
            levels.append((search, before, step, arrived))
            found[search[arrived]] = True
            alive = np.flatnonzero(~found[search])
            counts = degree[at[alive]]
            effort += int(counts.sum())
            if not len(alive) or effort > _EFFORT:
                break
            before, step = np.repeat(alive, counts), leaving.indices[ranges(leaving.indptr[at[alive]], counts)]
            own = closing[search[before]]
            earlier = (rank[step] < rank[own]) | (rank[step] == rank[own]) & (step < own)
            before, step = before[earlier], step[earlier]
            keys, first = np.unique(search[before] * self._count + self._head[step], return_index=True)
            new = ~np.isin(keys, np.concatenate(seen[-2:]), assume_unique=True, kind="sort")
            seen.append(keys[new])
            before, step = before[first[new]], step[first[new]]
            search, at = search[before], self._head[step]
        parts: list[tuple[Integers, Integers, Integers]] = []
        walking: Integers = alive[:0]
        for depth, (searches, previous, steps, ended) in reversed(list(enumerate(levels))):
            walking = np.r_[walking, ended]
            place = np.full(len(walking), -depth if depth else -_DEPTH)
            parts.append((searches[walking], place, steps[walking] ^ bool(depth)))
            walking = previous[walking]
        return found, parts

    def lines(self) -> Routes:
        """As few lines as join all the benchmarks of each part, each between neighbours and by few junctions."""
        middle = back = np.zeros(0, dtype=int)
        if len(self._benchmarks) < 2:
            return Routes(middle, middle)
        turn, back = self._spread(self._benchmarks)
        nearest = np.where(back >= 0, self._head[back], np.arange(self._count))
        while np.any((further := nearest[nearest]) != nearest):
            nearest = further
        middle = np.flatnonzero(nearest[self._tail] < nearest[self._head])
        middle = middle[np.argsort(turn[self._tail[middle]] + turn[self._head[middle]], kind="stable")]
        number = self._benchmarks.searchsorted(nearest[[self._tail[middle], self._head[middle]]])
        first = np.unique(number[0] * len(self._benchmarks) + number[1], return_index=True)[1]
        pairs = sparse.csr_array((first + 1.0, number[:, first].astype(np.int32)), (len(self._benchmarks),) * 2)
        chosen = graphs.minimum_spanning_tree(pairs).data.astype(int) - 1
        return self._in_sections(*self._through(middle[chosen], back))
