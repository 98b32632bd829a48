"""Plants a bug in a function by editing its source, for the length of one test."""

import inspect
import textwrap


def plant(monkeypatch, function, old, new):
    function = getattr(function, "__func__", function)
    source = textwrap.dedent(inspect.getsource(function))
    source = source[source.index("def ") :]
    assert source.count(old) == 1, f"{function.__qualname__} has changed; plant the bug anew"
    defined = {}
    exec(source.replace(old, new), function.__globals__, defined)
    monkeypatch.setattr(function, "__code__", defined[function.__name__].__code__)
