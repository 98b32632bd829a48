"""Where preferences come from: tables and logs, estimators, generators."""

from ..tables.options import ReadOptions
from .generator import GeneratedPreferences, Generator
from .log import Log
from .membership import Member
from .pool import preference_pool
from .reading import read_log, read_members
from .replay import LogReplay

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
