import numpy as np

from d2dcache.demand import Member
from d2dcache.inputs.clusters import build_cluster
from d2dcache.planner import Settings


def test_every_array_follows_its_member_into_the_order_of_the_ids():
    members = [Member("u9", weight=2), Member("u10"), Member("inactive-1", active=False)]
    problem, users, _ = build_cluster(
        Settings(cache_size=1),
        members,
        np.array([[1.0, 0, 0], [0, 1, 0]]),
        links=np.array([[1, 0.1, 0.2], [0.3, 1, 0.4], [0.5, 0.6, 1]]),
        previous=np.array([[0], [1], [2]]),
    )
    assert users == ["inactive-1", "u10", "u9"]
    assert problem.preferences.tolist() == [[0, 0, 0], [0, 1, 0], [1, 0, 0]]
    assert (problem.active.tolist(), problem.weights.tolist()) == ([False, True, True], [1, 1, 2])
    assert problem.links.tolist() == [[1, 0.6, 0.5], [0.4, 1, 0.3], [0.2, 0.1, 1]]
    assert problem.previous.tolist() == [[2], [1], [0]]
