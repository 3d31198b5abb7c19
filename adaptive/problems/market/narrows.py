"""Finding the notches and spikes of a positive function, which a mesh would otherwise step over."""

from collections.abc import Callable, Iterable

import numpy as np

from estimators import Array

Narrow = tuple[float, float]  # a place, and a width in its logarithm

STANDS_OUT_BY = 2.0  # a factor, on both sides. Anything fainter is served by its mean over a cell.
WIDTHS = 0.5 ** np.arange(2.0, 14.0)  # times the scale that any mesh resolves
MOST_NARROWS = 100  # so many act as their mean


def find_narrows(function: Callable[[Array], Array], places: Array, scale: float) -> list[Narrow]:
    """Those at or between rising `places`, which must include any point where the function turns sharply."""
    places = np.sort(np.concatenate((places, np.sqrt(places[1:] * places[:-1]))))
    values = function(places)
    if not values.max() > STANDS_OUT_BY * values.min():
        return []
    rises = np.diff(values, prepend=values[0], append=values[-1])
    turning = rises[1:] * rises[:-1] <= 0
    places, values = places[turning], values[turning]
    sides = places * np.exp(scale * np.multiply.outer((-1, 1), WIDTHS))[:, :, None]
    beside = function(sides.ravel()).reshape(sides.shape)
    stands_out = (beside.min(axis=0) > STANDS_OUT_BY * values) | (STANDS_OUT_BY * beside.max(axis=0) < values)
    widths = np.where(stands_out, scale * WIDTHS[:, None], np.inf).min(axis=0)
    return [(place, width) for place, width in zip(places.tolist(), widths.tolist(), strict=True) if width < np.inf]


def distinct(narrows: Iterable[Narrow]) -> list[Narrow]:
    """The narrowest, without any that lies within its own width of a narrower one."""
    kept: list[Narrow] = []
    for place, width in sorted(narrows, key=lambda narrow: narrow[1]):
        if all([abs(place - other) > width * place for other, _ in kept]):
            kept.append((place, width))
        if len(kept) == MOST_NARROWS:
            break
    return kept
