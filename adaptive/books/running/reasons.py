"""A short account of why rows have no result."""

import re
from collections import defaultdict
from collections.abc import Iterable

from adaptive.errors import OK

MOST_REASONS = 8
PARTICULARS = re.compile(r"'.*'|(?<!\w)-?\d(?:[\d.]*\d)?(?:e[-+]?\d+)?")  # of a reason: its quoted text and its numbers


def tally(statuses: Iterable[str]) -> list[str]:
    """A line with a count and the first example for each of the commonest kinds of reason."""
    kinds = defaultdict(list)
    for status in statuses:
        if status != OK:
            kinds[PARTICULARS.sub("", status)].append(status)
    ranked = sorted(kinds.values(), key=len, reverse=True)
    lines = [f"{len(alike):8} {'such as: ' * (len(set(alike)) > 1)}{alike[0]}" for alike in ranked[:MOST_REASONS]]
    others = sum(map(len, ranked[MOST_REASONS:]))
    return lines + [f"{others:8} for other reasons"] * (others > 0)
