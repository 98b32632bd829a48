"""A warning points at the line of the program that called the job."""

import pytest

from d2dcache.common.errors import InputWarning, warn

PART_OF_A_JOB = """
import contextlib, dataclasses, functools

@dataclasses.dataclass
class Part:
    is_odd: bool = False

    def __post_init__(self):
        if self.is_odd:
            warn("odd")

    @functools.cached_property
    def cached(self):
        warn("odd")

    @contextlib.contextmanager
    def block(self):
        yield warn("odd")

def job():
"""


@pytest.mark.parametrize(
    "line", ["Part().cached", "with Part().block(): pass", "dataclasses.replace(Part(), is_odd=1)"]
)
def test_a_warning_skips_the_library_code_between_our_own_calls(line):
    module = {"__name__": "d2dcache.common.errors", "warn": warn}
    exec(f"{PART_OF_A_JOB}    {line}", module)
    with pytest.warns(InputWarning) as caught:
        module["job"]()
    assert caught[0].filename == __file__
