"""The user's device, which agrees on plans with the others and serves requests. It does no I/O.

Start at agent.py, the state machine that derives each plan and votes on it; host.py is the process
that agents live in. A device's cache is a second state machine: cache.py says how any cache meets a
request, and adaptive.py is the policy by which a device decides what to hold. That policy expects
requests by demand.py, takes its part of a plan from device_plan.py, and has the few settings of
tuning.py. radio.py carries the messages between caches, in a backtest's replay and in live runs.
"""

from d2dcache.agents.agent import Agent

__all__ = ["Agent"]
