"""The user's device: a state machine that derives its own cache set, and the actor around it."""

from .agent import Agent

__all__ = ["Agent"]
