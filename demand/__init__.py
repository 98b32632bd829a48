"""Where preferences come from: tables and logs, estimators, generators."""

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
