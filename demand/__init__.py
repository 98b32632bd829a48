"""Where preferences come from: tables and logs, estimators, generators."""

from .generated import GeneratedPreferences
from .generator import Generator
from .log import Log
from .read_options import ReadOptions
from .reading import read_log

__all__ = ["GeneratedPreferences", "Generator", "Log", "ReadOptions", "read_log"]
