"""Where preferences come from: tables and logs, estimators, generators."""

from .generated import GeneratedPreferences
from .generator import Generator
from .log import Log
from .pool import preference_pool
from .read_options import ReadOptions
from .reading import read_log, read_members
from .replay import LogReplay
from .source import Member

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
