"""Ranks, which make scores in different units comparable."""

import numpy as np
import pandas as pd

from ....optimizers.internal import Array, Positions


def ranks(values: Array) -> Array:
    """From 0 for the lowest. Equal values share the mean of their ranks."""
    order = values.argsort()
    ordered, result = values[order], np.empty(len(values))
    is_new = ordered[1:] != ordered[:-1]
    if is_new.all():
        result[order] = np.arange(len(values))
        return result
    edges = np.concatenate([[0], is_new.nonzero()[0] + 1, [len(values)]])
    result[order] = np.repeat((edges[:-1] + edges[1:] - 1) / 2, np.diff(edges))
    return result


def best_first(scores: Array) -> Positions:
    """Equal scores keep their order. The sort that ensures it is slower, and seldom needed."""
    ordered = scores[order := (-scores).argsort()]
    return (-scores).argsort(kind="stable") if (ordered[1:] == ordered[:-1]).any() else order


def unit_ranks(ranked: Array) -> Array:
    """Ranks put on a scale from 0 to 1. An asset that is alone is in the middle."""
    return ranked / (len(ranked) - 1) if len(ranked) > 1 else np.full(len(ranked), 0.5)


def within_groups(scores: Array, groups: pd.DataFrame) -> Array:
    """Each asset's place in its first group, from 0 to 1. Without a group it has no score."""
    places, waiting = np.full(len(scores), np.nan), ~np.isnan(scores)
    for member in groups.to_numpy() > 0:
        peers = member & waiting
        places[peers] = unit_ranks(ranks(scores[peers]))
        waiting &= ~member
    return places
