"""A timer that lets a process look up from a long computation. It never rings for one that waits."""

import signal
import threading
from collections.abc import Callable
from traceback import walk_stack
from types import FrameType


class Alarm:
    """It calls `look_up` in the main thread, so that an exception from there ends the computation."""

    def __init__(self, period: float, look_up: Callable[[], None]) -> None:
        self._period, self._look_up = period, look_up
        self._earlier = signal.signal(signal.SIGALRM, self._ring)
        self.postpone()

    @staticmethod
    def is_available() -> bool:
        return hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()

    def postpone(self) -> None:
        self._set(2 * self._period)

    def cancel(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, self._earlier)

    def _ring(self, number: int, frame: FrameType | None) -> None:
        # The sockets and channels must not be entered twice.
        if not any(caller.f_globals.get("__package__") == __package__ for caller, _ in walk_stack(frame)):
            self._look_up()
            self._set(self._period)

    def _set(self, delay: float) -> None:
        # A signal makes a receive start its timeout afresh, so a whole one must fit between two rings.
        signal.setitimer(signal.ITIMER_REAL, delay, 2 * self._period)
