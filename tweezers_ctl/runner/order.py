"""The order in which a run plays the repetitions of its sweep points."""

import numpy as np
from numpy.typing import NDArray

from tweezers_ctl.experiments.base import Order
from tweezers_ctl.trials import SweepPoint


def play_order(points: list[SweepPoint], order: Order) -> NDArray[np.int64]:
    """A row for each repetition in turn: the number of its sweep point, and its own number.

    The first round visits every point, and each point's repetitions are spread evenly over the
    rounds. Every other round runs backwards, which saves the way back and evens out a drift.
    """
    counts = np.array([point.repetitions for point in points], np.int64)
    number = np.repeat(np.arange(counts.size), counts)
    repetition = np.arange(number.size) - np.repeat(np.cumsum(counts) - counts, counts)
    turns = np.column_stack([number, repetition])
    if order == "blocks":
        return turns
    rounds = repetition * counts.max() // counts[number]
    return turns[np.lexsort((np.where(rounds % 2, -number, number), rounds))]
