"""The user's device, which agrees on plans with the others and serves requests. It does no I/O.

Start at agent.py, the state machine that derives each plan and votes on it; host.py is the process
that agents live in.

Requests are met in one way, in backtests, scenarios and live runs alike. player.py leads devices
through a plan and then through requests, and counts the traffic in totals.py. Each device has a
cache (cache.py), which enforces the rules and calls a policy. policy.py says what a policy is, and
policies/ has the built-in ones. cache_group.py holds the caches that share a process,
device_plan.py gives each its part of a plan, and reach.py draws who can hear whom.
"""

from d2dcache.agents.agent import Agent

__all__ = ["Agent"]
