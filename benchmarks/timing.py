"""Timing ours and a peer's in turns, so that both meet the same machine."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median


@dataclass(frozen=True)
class Result:
    """Seconds per call. `target` is the least acceptable `peer_s / ours_s`."""

    task: str
    peer: str
    ours_s: float
    peer_s: float
    target: float | None
    agreement: str

    def row(self) -> list[object]:
        ratio = self.peer_s / self.ours_s
        verdict = self.target and f"{self.target:,.4g} ({'met' if ratio >= self.target else 'MISSED'})"
        return [self.task, self.peer, self.ours_s * 1e3, self.peer_s * 1e3, f"{ratio:,.2f}", verdict, self.agreement]


def in_turns(ours: Callable[[], object], peer: Callable[[], object], rounds: int = 7) -> tuple[float, float]:
    """The median seconds per call of each. A turn is a call to warm up, then at least 50 ms of calls."""

    def turn(function: Callable[[], object]) -> float:
        time.sleep(0.25)  # the other side's worker threads spin for a while, and would take a core
        function()
        calls, started = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - started) < 0.05 or not calls:
            function()
            calls += 1
        return elapsed / calls

    times = [(turn(ours), turn(peer)) for _ in range(rounds)]
    return median(pair[0] for pair in times), median(pair[1] for pair in times)
