"""The replay: a backtest's held-out requests are played in order, and every download is counted.

Start at comparison.py, which holds a rehearsal on the past (rehearsal.py) and then the replay.
requests.py has a cluster's requests and who is in reach at each. At each plan's moment,
forecasts.py learns from the past, and planning.py makes every cluster's plans from that. Policies
are played in three ways: the compiled rules (rules.py), one `agents.adaptive.AdaptiveCache` for
each member (device_replay.py), and classes that see a whole cluster, such as a user's own
(policy_replay.py). play.py runs all of them on some clusters, and schedule.py spreads that work in
blocks. totals.py adds the outcomes up into results.py, and report.py puts those into words.
"""
