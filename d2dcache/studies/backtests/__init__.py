"""Backtests: a log's later requests are played in order under each policy, and all is counted.

Start at backtesting.py, the job. It takes these steps:

1. splits.py cuts the log into a past and the held-out requests.
2. population.py chooses the clusters, or trace_people.py with a contact trace. clusters.py has one
   cluster's requests, and who is there and in reach at each.
3. At each plan's moment, forecasts.py learns from the past, and planning.py makes the plans.
4. play.py leads a cluster through its plans and requests under all of contenders.py's policies,
   with the player of `agents/`. Only the two yardsticks.py are played apart from it. schedule.py
   spreads this work in blocks.
5. totals.py adds the clusters up into results.py, and verdict.py draws the conclusions. savings.py
   plays `lru` again at other sizes.
6. report.py and figure.py show the result, and run_command.py says how to try it on agents.
"""
