"""An agent that follows docs/protocol.md alone. Of d2dcache it borrows only the solver."""

import os
from hashlib import sha256

import msgpack
import numpy as np
from xxhash import xxh3_64_digest, xxh3_128_digest

from d2dcache.planner import Problem, Utilities, WeightedSum, solve
from d2dcache.planner.objectives import Rules

WORTHS = dict.fromkeys(["base_station", "d2d", "own"], float)
MIX = {"throughput": float, "cost": float, "hit_rate": float, "utilities": WORTHS}
RULES = {"cache_size": int, "objective": (str, MIX), "zeta": float, "solver": str}
RULES |= {"rates": WORTHS, "costs": WORTHS, "refill_cost": float, "seed": int}
TERMS = {"rules": RULES, "solver_version": int, "files": int, "library_digest": bytes}
TERMS |= {"links": (float, {"users": list, "matrix": bytes})}


def as_hashed(value, shape):
    """The value with the keys and types of its shape. A pair offers a single value or a map."""
    if isinstance(shape, tuple):
        shape = shape[isinstance(value, dict)]
    if isinstance(shape, dict):
        return {key: as_hashed(value[key], part) for key, part in shape.items()}
    return shape(value)


def digest(*parts):
    return sha256(msgpack.packb(parts)).digest()


def state_after(base, delta):
    if delta["base"] is None:
        base = {
            "terms": as_hashed(delta["terms"], TERMS),
            "rows": {},
            "held": {},
            "popularity": b"",
        }
    rows = base["rows"] | {row["user"]: row for row in delta["rows"]}
    rows = {user: rows[user] for user in sorted(rows) if user not in delta["removed"]}
    held = {user: delta["held"].get(user, base["held"].get(user, b"")) for user in rows}
    popularity = base["popularity"] if delta["popularity"] is None else delta["popularity"]
    outlines, tail = [], b""
    for user, row in rows.items():
        active, weight, wishes = map(row["profile"].get, ["active", "weight", "preferences"])
        outlines.append([user, row["sequence"], active, float(weight), len(wishes)])
        outlines[-1] += [row["profile"][key] for key in row["profile"].keys() & {"cache_size"}]
        tail += wishes
    head = msgpack.packb([digest(base["terms"]), outlines, [*held.values()], popularity])
    changed = {"rows": rows, "held": held, "popularity": popularity}
    return base | changed | {"digest": xxh3_128_digest(head + tail)}


def caches_for(state):
    terms, profiles = state["terms"], [row["profile"] for row in state["rows"].values()]
    rules, links = dict(terms["rules"]), terms["links"]
    rules |= {key: Utilities(**rules[key]) for key in ("rates", "costs")}
    if isinstance(mix := rules["objective"], dict):
        rules["objective"] = WeightedSum(**mix | {"utilities": Utilities(**mix["utilities"])})
    if isinstance(links, dict):
        places = [links["users"].index(user) for user in state["rows"]]
        table = np.frombuffer(links["matrix"], "<f8").reshape(len(links["users"]), -1)
        links = table[np.ix_(places, places)]
    wishes = [each["preferences"] or bytes(8 * terms["files"]) for each in profiles]
    sizes = [min(each.get("cache_size", rules["cache_size"]), terms["files"]) for each in profiles]
    rules["cache_size"], held = max(1, *sizes), state["held"].values()
    longest = max(4 * rules["cache_size"], *map(len, held))
    previous = np.array([np.frombuffer(cache.rjust(longest, b"\xff"), "<i4") for cache in held])
    problem = Problem(
        rules=Rules(**rules),
        preferences=np.array([np.frombuffer(row, "<f8") for row in wishes]),
        active=np.array([each["active"] for each in profiles]),
        weights=np.array([each["weight"] for each in profiles], float),
        links=links,
        previous=previous if rules["refill_cost"] else None,
        popularity=np.frombuffer(state["popularity"], "<f8") if state["popularity"] else None,
        cache_sizes=np.array(sizes),
    )
    return [cache.astype("<i4").tobytes() for cache in solve(problem).caches]


class IndependentAgent:
    """Joins with one profile. `tick` and `receive` return the frames to send."""

    def __init__(self, user, preferences):
        self.user, self.boot = user, os.urandom(8)
        wishes = np.array(preferences, "<f8").tobytes()
        self.profile = {"preferences": wishes, "active": True, "weight": 1.0}
        self.epoch = self.cache = self.state = self.vote = None
        self.is_answered = False

    def frame(self, kind, **fields):
        sender = {"user": self.user, "solver_version": 1}
        body = msgpack.packb({"version": 1, "kind": kind, **sender, **fields})
        return body + xxh3_64_digest(body)

    def hello(self):
        return [self.frame("hello", boot=self.boot, installed_epoch=self.epoch)]

    def tick(self):
        update = self.frame("update", sequence=1, profile=self.profile)
        return self.hello() + ([] if self.is_answered else [update])

    def receive(self, frame):
        if xxh3_64_digest(frame[:-8]) != frame[-8:]:
            return []
        message = msgpack.unpackb(frame[:-8])
        kind = message["kind"]
        self.is_answered |= bool(message.get("sequence"))
        is_news = self.epoch is not None and message.get("epoch", 0) > self.epoch
        if kind == "welcome" and message["boot"] == self.boot and (is_news or self.epoch is None):
            self.epoch, self.cache = message["epoch"], message["cache"]
        elif kind == "proposal" and is_news:
            return self.on_proposal(message)
        elif kind == "commit" and is_news:
            if not self.vote or any(self.vote[k] != message[k] for k in ("epoch", "plan_digest")):
                return self.hello()
            self.epoch, self.cache = self.vote["epoch"], self.vote["cache"]
        return []

    def on_proposal(self, proposal):
        vote = {key: proposal[key] for key in ("epoch", "attempt", "state_digest")}
        last = self.vote or vote
        if (vote["epoch"], vote["attempt"]) < (last["epoch"], last["attempt"]):
            return []
        if proposal["delta"]["base"] not in (None, self.state and self.state["digest"]):
            return self.hello()
        state = self.state = state_after(self.state, proposal["delta"])
        try:
            if state["digest"] != vote["state_digest"]:
                raise ValueError("the state does not match its digest")
            if state["rows"][self.user]["profile"] != self.profile:
                raise ValueError("that is not my row")
            caches = dict(zip(state["rows"], caches_for(state), strict=True))
            plan = b"".join(caches.values())
            vote |= {"plan_digest": digest([*caches], plan), "cache": caches[self.user]}
        except ValueError as error:
            plan = b""
            vote |= {"plan_digest": b"", "cache": b"", "objection": str(error)}
        self.vote = vote
        return [self.frame("vote", **vote, plan=plan if proposal["recheck"] else None)]
