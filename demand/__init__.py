"""Where preferences come from: tables and logs, estimators, generators."""

from .generated import GeneratedPreferences
from .generator import Generator

__all__ = ["GeneratedPreferences", "Generator"]
