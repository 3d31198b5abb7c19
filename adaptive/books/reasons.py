"""A short account of why rows have no result."""

import re
from collections import Counter
from collections.abc import Iterable

from adaptive.errors import OK

MOST_REASONS = 8
PARTICULARS = re.compile(r"'.*'|(?<!\w)-?\d(?:[\d.]*\d)?(?:e[-+]?\d+)?")  # of a reason: its quoted text and its numbers


def tally(statuses: Iterable[str]) -> list[str]:
    """A line with a count for each of the commonest kinds of reason."""
    kinds = Counter(PARTICULARS.sub("_", status) for status in statuses if status != OK).most_common()
    others = sum(count for _, count in kinds[MOST_REASONS:])
    return [f"{count:8} {kind}" for kind, count in kinds[:MOST_REASONS]] + [f"{others:8} for other reasons"] * (
        others > 0
    )
