"""Run two searches side by side, with the same outcome on one thread as on two.

The searches help each other by sending news. If news were read whenever it arrived, the answer
would depend on the scheduler. So each search has a clock, which is its work so far. Before a step
it reads just the news that the other sent by a slightly earlier time, its *horizon*, and waits if
the other's clock is not yet there.
"""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from typing import Any

from relclust.base.interrupts import stop_thread
from relclust.solvers.center.problem import Problem

# The share and the least work by which news is late; so waits are rare.
_LAG, _LEAST_LAG = 0.25, 2e6
_LONGEST_REST = 5e7  # work; a resting task still hears news soon
_POLL_SECONDS = 0.001  # short beside a step


class Task:
    """One of the two searches. Its clock is the work of its problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.is_done = problem, False
        self.sent: deque[tuple[float, Any]] = deque()

    def step(self) -> None:
        """Do some work, or set `is_done`."""
        raise NotImplementedError

    def hear(self, news: Any) -> None:
        """Take in one piece of news from the other task."""
        raise NotImplementedError

    def send(self, news: Any) -> None:
        self.sent.append((self.problem.work, news))

    def rest(self) -> None:
        """Let the clock run on while there is nothing to do."""
        self.problem.work += min(_LEAST_LAG + self.problem.work * _LAG / 4, _LONGEST_REST)

    @property
    def horizon(self) -> float:
        """The time on the other's clock up to which its news must be read before the next step."""
        return self.problem.work * (1 - _LAG) - _LEAST_LAG

    def read(self, other: Task, horizon: float) -> None:
        while other.sent and other.sent[0][0] < horizon:
            self.hear(other.sent.popleft()[1])


def run_side_by_side(leader: Task, helper: Task, in_threads: bool, is_timed: bool) -> None:
    """Step both tasks until the leader is done.

    Under a time limit the answer cannot be repeated anyway, so neither task waits for the other.
    """
    if not in_threads:
        while not leader.is_done:
            is_behind = not helper.is_done and helper.problem.work < leader.problem.work
            mover, other = (helper, leader) if is_behind else (leader, helper)
            mover.read(other, mover.horizon)
            mover.step()
        return
    errors: list[BaseException] = []

    def run(mover: Task, other: Task) -> None:
        while not (mover.is_done or leader.is_done or errors):
            if not is_timed and not other.is_done and other.problem.work < mover.horizon:
                time.sleep(_POLL_SECONDS)
                continue
            mover.read(other, math.inf if is_timed else mover.horizon)
            mover.step()

    def assist() -> None:
        try:
            run(helper, leader)
        except KeyboardInterrupt:
            pass
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=assist, daemon=True)
    try:
        thread.start()
        run(leader, helper)
    finally:
        helper.problem.deadline = -math.inf
        stop_thread(thread)
    if errors:
        raise errors[0]
