"""A user's caching policy."""

from ...common.errors import OwnCodeError
from .checked import CheckedCode


class PolicyError(OwnCodeError):
    role = "policy"


class OwnPolicy(CheckedCode):
    """A user's class for one device. agents/policy.py says what it can do."""

    error_class, kind, arguments = PolicyError, "class", ("device",)
