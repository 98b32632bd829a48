"""A user's caching policy."""

from collections.abc import Callable
from typing import Any

from ...agents.policy import POLICY_METHODS
from ...common.errors import OwnCodeError, suggestion, warn
from .checked import CheckedCode


class PolicyError(OwnCodeError):
    role = "policy"


class OwnPolicy(CheckedCode):
    """A user's class for one device. agents/policy.py says what it can do."""

    error_class, kind, arguments = PolicyError, "class", ("device",)

    def __init__(self, given: str | Callable[..., Any]) -> None:
        super().__init__(given)
        with self.running() as policy_class:
            names = dir(policy_class)
        for name in names:  # Most methods are optional, so a misspelt one would go unnoticed.
            if name.startswith(("on_", "before_", "after_")) and name not in POLICY_METHODS:
                hint = suggestion(name, POLICY_METHODS)
                warn(f"no device calls the method {name} of the policy {self.name}{hint}")
