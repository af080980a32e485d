"""Timing one call."""

import gc
import time
from collections.abc import Callable
from typing import Any, TypeVar

from numba.core import event

Value = TypeVar("Value")


def clocked(function: Callable[..., Value], *args: Any, **kwargs: Any) -> tuple[Value, float]:
    """A call's value and its CPU time, which does not run on while another process has the core.

    Some kernels serve only rare inputs, which no warm-up meets. So a call during which numba compiled
    or loaded one is made again.
    """
    gc.disable()
    try:
        for _ in range(2):
            with event.install_recorder("numba:compiler_lock") as compilations:
                start = time.process_time()
                value = function(*args, **kwargs)
                seconds = time.process_time() - start
            if not compilations.buffer:
                break
        return value, seconds
    finally:
        gc.enable()
