import threading

import numba
from numba.extending import overload

from rounding.runtime import stopwatch
from rounding.runtime.jit import kernel


def seconds_during_compiling(decorate):
    """Two readings of the stopwatch, a moment apart, from inside another thread's compiler."""
    readings = []

    def marker():
        raise NotImplementedError

    @overload(marker)
    def _():
        readings.append(stopwatch.seconds())
        threading.Event().wait(0.01)
        readings.append(stopwatch.seconds())
        return lambda: 1

    thread = threading.Thread(target=decorate(lambda: marker()))
    thread.start()
    thread.join()
    return readings[:2]


def test_the_time_runs_on_while_a_users_numba_code_compiles(monkeypatch):
    told = []
    monkeypatch.setattr(stopwatch, "COMPILE_WATCHERS", [told.append])
    first, second = seconds_during_compiling(numba.njit)
    assert second > first and not told


def test_the_time_stands_still_while_a_kernel_compiles(monkeypatch):
    monkeypatch.setattr("rounding.runtime.jit.FOLDER", None)
    monkeypatch.setattr("rounding.runtime.jit.CAN_STORE", False)
    first, second = seconds_during_compiling(kernel)
    assert second == first
