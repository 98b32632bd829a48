"""The paper's formulas written out plainly, and brute force. No code is the solvers'."""

from itertools import combinations, product

import numpy as np

from d2dcache.planner import WeightedSum


def indicator(caches, files):
    """b as a (K, M) matrix of zeros and ones."""
    return (np.asarray(caches)[:, :, None] == np.arange(files)).any(axis=1).astype(float)


def link_matrix(problem):
    links = np.broadcast_to(problem.links, (problem.users, problem.users)).copy()
    np.fill_diagonal(links, 1.0)
    return links


def triple(utilities):
    return np.array([utilities.base_station, utilities.d2d, utilities.own])


def utilities_of(problem):
    """U_B, U_D and U_S (Sec. III-C); for energy efficiency, those of throughput."""
    rules, active = problem.rules, max(problem.active_users, 1)
    rates, costs, hits = triple(rules.rates), triple(rules.costs), np.array([0, 1, 1 / active])
    if isinstance(mix := rules.objective, WeightedSum):
        own = triple(mix.utilities)
        return mix.throughput * rates - mix.cost * costs + mix.hit_rate * hits + own
    return {
        "throughput": rates,
        "energy-efficiency": rates,
        "cost": -costs,
        "hit-rate": hits,
        "tradeoff": rates + rules.zeta * active * rules.rates.d2d * hits,
    }[rules.objective]


def network_utility(problem, b, utilities):
    """U + U_local, from each user's access probabilities. `b` is (..., K, M)."""
    base_station, d2d, own = utilities
    links, active = link_matrix(problem), problem.active_users
    total = np.zeros(b.shape[:-2])
    for k in np.flatnonzero(problem.active):
        wanted = problem.preferences[k]
        from_self = (wanted * b[..., k, :]).sum(axis=-1)
        unreachable = (1 - b * links[k, :, None]).prod(axis=-2)
        from_base = (wanted * unreachable).sum(axis=-1) + 1 - wanted.sum()
        from_d2d = 1 - from_self - from_base
        when_chosen = base_station * from_base + d2d * from_d2d + own * from_self
        total += problem.weights[k] * (when_chosen + (active - 1) * own * from_self) / active
    return total


def held_before(problem):
    if problem.previous is None or not problem.rules.refill_cost:
        return np.zeros(problem.preferences.shape)
    return indicator(problem.previous, problem.files)


def objective(problem, b):
    """What solvers maximise over full caches: each new copy is charged, except in a free slot."""
    had = held_before(problem)
    free_slots = np.maximum(problem.slots - had.sum(axis=1), 0).sum()
    charge = problem.rules.refill_cost * ((b * (1 - had)).sum(axis=(-2, -1)) - free_slots)
    utility = network_utility(problem, b, utilities_of(problem))
    if problem.rules.objective != "energy-efficiency":
        return utility - charge
    power = network_utility(problem, b, triple(problem.rules.costs)) + charge
    return np.divide(utility, power, out=np.where(utility > 0, np.inf, 0), where=power > 1e-13)


def value(problem, caches):
    return float(objective(problem, indicator(caches, problem.files)))


def every_cache(problem):
    caches = list(combinations(range(problem.files), problem.rules.cache_size))
    return indicator(caches, problem.files)


def every_plan(problem):
    """(plans, K, M)"""
    caches = every_cache(problem)
    return caches[np.array(list(product(range(len(caches)), repeat=problem.users)))]


def gains(problem, b, user, utilities):
    """The coefficients of one user's linear program, in O(M K^2)."""
    base_station, d2d, own = utilities
    links, active = link_matrix(problem), problem.active_users
    others = np.arange(problem.users) != user
    held_by_others = b[others]
    gain = np.zeros(problem.files)
    for k in np.flatnonzero(problem.active):
        requests = problem.weights[k] * problem.preferences[k] / active
        unreachable = (1 - held_by_others * links[k, others, None]).prod(axis=0)
        gain += (d2d - base_station) * requests * links[k, user] * unreachable
        if k == user:
            gain += (active * own - d2d) * requests
    return gain


def best_files(scores, cache_size):
    """Marks the highest positive scores. The lower index wins a tie."""
    chosen = np.zeros(len(scores))
    chosen[np.argsort(-scores, kind="stable")[:cache_size]] = 1
    return chosen * (scores > 0)


def take_turns(problem, b, utilities, staying):
    """Algorithm 1 on `b`, in place. Yields after each turn."""
    had, changed = held_before(problem), True
    while changed:
        changed = False
        for user in range(problem.users):
            gain = gains(problem, b, user, utilities) + staying * had[user]
            gain += b[user] * (1e-12 * gain + 1e-200)  # Only a strictly better file replaces one.
            chosen = best_files(gain, problem.rules.cache_size)
            changed |= (chosen != b[user]).any()
            b[user] = chosen
            yield


def algorithm_1(problem):
    """Yields b after each turn, starting from what each user holds and wants most."""
    rules = problem.rules
    requests = problem.preferences * (problem.weights * problem.active)[:, None]
    scores = requests + (requests.max() + 1) * held_before(problem)
    b = np.array([best_files(row, rules.cache_size) for row in scores])
    if rules.objective != "energy-efficiency":
        for _ in take_turns(problem, b, utilities_of(problem), rules.refill_cost):
            yield b
        return
    ratio = -1.0
    while np.inf > (reached := float(objective(problem, b))) > ratio * (1 + 1e-12):
        ratio = reached
        utilities = utilities_of(problem) - ratio * triple(rules.costs)
        for _ in take_turns(problem, b, utilities, ratio * rules.refill_cost):
            yield b


def greedy(problem):
    """Adds the best copy until all caches are full, for a linear objective."""
    b = np.zeros(problem.preferences.shape)
    staying = problem.rules.refill_cost * held_before(problem)
    for _ in range(problem.users * problem.rules.cache_size):
        gain = np.array([gains(problem, b, k, utilities_of(problem)) for k in range(problem.users)])
        is_open = (b == 0) & (b.sum(axis=1, keepdims=True) < problem.rules.cache_size)
        b.flat[np.where(is_open, gain + staying, -np.inf).argmax()] = 1
    return b
