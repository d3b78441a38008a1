"""Sets of sequence numbers, as sorted inclusive ranges."""

from collections.abc import Iterable, Sequence

Ranges = Sequence[Sequence[int]]


def merged(ranges: Iterable[Sequence[int]]) -> list[list[int]]:
    """The same numbers in the fewest ranges."""
    result: list[list[int]] = []
    for first, last in sorted(map(tuple, ranges)):
        if first > last:
            continue
        if result and first <= result[-1][1] + 1:
            result[-1][1] = max(result[-1][1], last)
        else:
            result.append([first, last])
    return result


def without(ranges: Ranges, removed: Iterable[Sequence[int]]) -> list[list[int]]:
    """The numbers of `ranges` that are not in `removed`."""
    holes = merged(removed)[::-1]
    result = []
    for first, last in ranges:
        while holes and holes[-1][0] <= last and first <= last:
            start, end = holes[-1]
            if start > first:
                result.append([first, start - 1])
            first = max(first, end + 1)
            if end <= last:
                holes.pop()
        if first <= last:
            result.append([first, last])
    return result


def count(ranges: Ranges) -> int:
    return sum(last - first + 1 for first, last in ranges)
