"""Where preferences come from: tables and logs, estimators, generators.

`reading` turns a table into a `Log` of views, with the help of `logs/`, or into clusters of
`Member`s, with `member_tables`. `learning/` estimates from a log what each user will ask for, and
`log_preferences` offers that to runs and studies. `generator` makes up users instead. A run sees
either through the `PreferenceSource` of `source`, and `sizes` cuts files into segments. Start with
`log` and `reading.read_log`.
"""

from ..tables.options import ReadOptions
from .generator import GeneratedPreferences, Generator
from .log import Log
from .log_preferences import LogReplay, preference_pool
from .membership import Member
from .reading import read_log, read_members

__all__ = [
    "GeneratedPreferences",
    "Generator",
    "Log",
    "LogReplay",
    "Member",
    "ReadOptions",
    "preference_pool",
    "read_log",
    "read_members",
]
