"""Shares independent searches among ranks, which meet now and then to report progress and to hear of a stop."""

from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

from tamis.parallel.world import World

Outcome = TypeVar("Outcome")
Tick = Callable[[], None]
_MEETING_SECONDS = 0.25


class Team:
    def __init__(self, world: World, expected_ticks: int, between_rounds: Callable[[int, int], None]) -> None:
        self.world, self._expected, self._between_rounds = world, expected_ticks, between_rounds
        self._ticks, self._met_at = 0, perf_counter()

    def tick(self) -> None:
        """A search calls this after each pass over the data."""
        self._ticks += 1
        if perf_counter() > self._met_at + _MEETING_SECONDS:
            self._meet(is_finished=False)

    def _meet(self, is_finished: bool) -> bool:
        ticks, finished = zip(*self.world.collect((self._ticks, is_finished)), strict=True)
        self._between_rounds(min(sum(ticks), self._expected), self._expected)
        self._met_at = perf_counter()
        return all(finished)

    def each(self, count: int, work: Callable[[int], Outcome]) -> list[Outcome]:
        """`work(0)` to `work(count - 1)`, on every rank."""
        mine = [work(number) for number in self.world.share(count)]
        while not self._meet(is_finished=True):
            pass
        return [outcome for part in self.world.collect(mine) for outcome in part]
