"""The user's device: a state machine that derives its own cache set, and the host it lives in."""

from .agent import Agent

__all__ = ["Agent"]
