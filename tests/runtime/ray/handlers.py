"""What the tests' actors are made of. Workers import this file, so it imports little."""

import os
import time
from types import SimpleNamespace

import numpy as np


class Obedient:
    """Runs the function that it is sent, on itself."""

    def __init__(self, transport, cargo=None):
        self.transport = transport
        self.cargo = cargo
        self.heard = []

    def handle(self, request):
        function, *arguments = request
        return function(self, *arguments)


def call(transport, actor, *request):
    transport.start(actor, request, 7)
    ((tag, reply),) = collect(transport, 1)
    assert tag == 7
    return reply


def collect(transport, count):
    replies = []
    while len(replies) < count:
        more = transport.finished(60)
        assert more, "no reply in a minute"
        replies += more
    return replies


def hear(actor, word):
    actor.heard.append(word)
    return actor.heard


def echo(actor, value):
    return value


def pid(actor):
    return os.getpid()


def cargo_size(actor):
    return len(actor.cargo)


def forward(actor, other, *request):
    return [call(actor.transport, other, *request)]


def crash_other(actor, other):
    actor.transport.crash(other)
    return call(actor.transport, other, hear, "again")


def evaluate(actor, expression):
    return eval(expression)


def refuse_to_build(transport):
    raise KeyError("no such part")


def build_when_released(folder, transport):
    (folder / "building").touch()
    while not (folder / "released").exists():
        time.sleep(0.01)
    return Obedient(transport)


def this_device():
    import numba

    return SimpleNamespace(
        kind=os.environ.get("D2DCACHE_DEVICE_KIND"),
        numpy_vector_paths=tuple(np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])),
        numba_cpu=numba.config.CPU_NAME,
        threads=numba.config.NUMBA_NUM_THREADS,
    )


def behaviour(actor):
    tied = np.arange(200) % 3 / 2
    return SimpleNamespace(
        facts=this_device(),
        hash_of_text=hash("text"),
        default_order=np.argsort(-tied).tolist(),
        stable_order=np.argsort(-tied, kind="stable").tolist(),
    )
