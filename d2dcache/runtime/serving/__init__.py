"""Requests on real agents. A *radio* is the actor that leads a cluster's caches through them.

With an actor for each user, every cache lives in its user's host (hosted.py), and the radio carries
the encoded messages between those (remote.py). Where hosts are shared, a cluster's caches live
together in its radio, which plays a whole epoch in one call. radio.py is the same for both, and
so are the message faults in lossy.py. A scenario's radios are in scripted.py, and a live run's in
../live/radio.py. The driver only asks for the work, and no base station takes part.
"""
