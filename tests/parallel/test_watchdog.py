"""What the watchdog takes for a stall, and what it does not."""

import sys

from support import call

PROGRAM = """
import time, jax, numpy as np
from jaxdpcc.cluster import watchdog

class Pair:
    rank, hosts, heartbeats = 0, lambda self: ["a", "b"], lambda self: None

watchdog._STALLED = watchdog._Limit(0.5, 4)
with watchdog.watching(Pair()):
    time.sleep(0.5)  # as the first population of a slow simulator would
    watchdog.note_progress()
    with watchdog.calling():
        time.sleep(1.2)
    print("slow", flush=True)
    watchdog.limit_to(0.6)
    with watchdog.calling():
        jax.jit(lambda x: time.sleep(1.5) or x + 1)(1)
    print("compiled", flush=True)
    time.sleep(1.2)  # as drawing or a callback would
    print("drawn", flush=True)
    with watchdog.calling():
        time.sleep(30)
"""


def test_a_hung_call_ends_the_process_but_a_slow_one_or_a_compilation_does_not():
    result = call([sys.executable, "-c", PROGRAM])
    assert result.stdout.split() == ["slow", "compiled", "drawn"]
    assert result.returncode == 3
    assert "raise run.stall_seconds" in result.stderr
