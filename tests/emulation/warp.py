"""The kernel's source in the interpreter, as a warp whose threads take turns in a random order.

A thread runs alone until it next syncs. Where a sync is missing, the order shows in the result.
Every index is checked against the end of its table, or of the walker's memory.
"""

import random
import sys
import threading
from importlib import import_module
from typing import get_args
from unittest import mock

import numpy as np

from jaxdpcc.annealing import lanes
from jaxdpcc.annealing.loop import annealer
from jaxdpcc.annealing.model import Arena, Reports, launch_of, with_tables


class Warp:
    size = lanes.WARP

    def __init__(self, seed):
        self._random, self._turns = (
            random.Random(seed),
            [threading.Lock() for _ in range(self.size)],
        )
        self._waiting, self._arrived, self._ended, self._error = [], [], threading.Event(), None

    def exchange(self, value):
        own, caller = self.own, sys._getframe(2)  # noqa: SLF001
        self._hand_on(value, f"{caller.f_code.co_name}:{caller.f_lineno}")
        self._turns[own].acquire()
        return self._values

    def _hand_on(self, value, place):
        self._arrived.append((value, place))
        if not self._waiting:
            self._values, places = zip(*self._arrived, strict=True)
            assert len(set(places)) == 1, f"The threads wait at different places: {set(places)}"
            if place == "end":
                return self._ended.set()
            self._arrived, self._waiting = [], self._random.sample(range(self.size), self.size)
        self.own = self._waiting.pop()
        self._turns[self.own].release()

    def run(self, function):
        def as_thread(turn):
            turn.acquire()
            try:
                with np.errstate(over="ignore"):
                    function()
                self._hand_on(None, "end")
            except Exception as error:
                self._error = error
                self._ended.set()

        for turn in self._turns:
            turn.acquire()
            threading.Thread(target=as_thread, args=[turn], daemon=True).start()
        with mock.patch.object(lanes, "running", self):
            self._hand_on(None, "start")
            self._ended.wait()
        if self._error:
            raise self._error


def as_table(array, declared):
    if array is None:
        return None
    return lanes.Table(np.ascontiguousarray(array), *get_args(declared))


class InterpretedWalker:
    """With `as_warp` false, it runs the CPU's form."""

    def __init__(self, model, as_warp=True):
        self._anneal, memory = annealer(import_module(model.kernel.model)), Arena()
        self._tables = with_tables(model.tables(memory, on_gpu=as_warp), as_table)
        self._words, self._as_warp = memory.words, as_warp

    def walk(self, orders, starts, steps, stretches):
        reports = Reports.made(np.zeros, len(starts), stretches, starts.shape[1])
        noise = np.random.default_rng(0).integers(1 << 20, size=self._words, dtype=np.int32)
        launch = with_tables(
            launch_of(orders, starts, steps, reports, noise, self._words), as_table
        )

        def all_walks():
            self._anneal(launch, self._tables, launch.memory, np.int32(0), np.int32(1))

        if self._as_warp:
            Warp(seed=0).run(all_walks)
        else:
            with np.errstate(over="ignore"):
                all_walks()
        return reports
