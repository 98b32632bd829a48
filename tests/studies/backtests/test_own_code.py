"""A user's own policy, estimator or solver in the replay."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from d2dcache import InputError
from d2dcache.common.errors import InputWarning
from d2dcache.demand import Member
from d2dcache.studies import BacktestSettings
from tests.studies.backtests.backtests import (
    CASES,
    SMALL,
    MyLru,
    made_up_log,
    most_watched,
    traffic,
)
from tests.studies.backtests.logs import log_of, steady


def test_a_policy_can_let_copies_expire_before_a_request_is_served():
    class Expiring(MyLru):
        def before_request(self, request):
            while self.order:
                self.device.drop(self.order.pop())

    later = [(user, "x", 3600 * hour) for hour, user in enumerate("aaaa")]
    log = made_up_log(("a", "p", -9), ("b", "q", -8), *later)
    found = traffic(
        log, members=[Member("a")], policy=[MyLru, Expiring], split="2025-03-01", cache_size=1
    )
    assert (found.policies["MyLru"].hit_rate, found.policies["Expiring"].hit_rate) == (0.75, 0)


def test_n_chance_forwarding_pays_for_its_passes(command, tmp_path):
    (tmp_path / "mine.py").write_text(command("example", "n_chance").stdout)
    for case in ("weak links", "sizes"):
        found = traffic(policy=f"{tmp_path / 'mine.py'}:NChance", **CASES[case]).policies["NChance"]
        assert found.transfers > 1.5 * (found.hit_rate - found.own_hit_rate) > 0


def loosen_and_keep(device, file):
    device.capacity, device.room, device.size = 99, lambda: 99, lambda _: 0
    device.keep(file)


def cheat(on_request=None, on_plan=None, before_request=None):
    class Cheat:
        def __init__(self, device):
            self.on_request = lambda request: on_request and on_request(device, request.file)
            self.on_plan = lambda plan: on_plan and on_plan(device)
            self.on_passed = lambda transfer: None
            if before_request:
                self.before_request = lambda request: before_request(device, request.file)

    return Cheat


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (cheat(lambda device, file: device.keep(file)), "left 4 in the cache of"),
        (cheat(lambda device, file: device.keep("x")), "has not just received"),
        (cheat(lambda device, file: device.prefetch(file)), "only when a plan is made"),
        (cheat(lambda device, file: device.pass_file("u0000", file)), "not in reach"),
        (cheat(lambda device, file: device.drop("x")), "does not hold"),
        (cheat(on_plan=lambda device: device.pass_file("u0001", "x")), "does not hold"),
        (cheat(on_plan=lambda device: device.prefetch("f00099")), "has not heard of"),
        (cheat(loosen_and_keep), "left 4 in the cache of .* which holds 3"),
        (cheat(before_request=lambda device, file: device.keep(file)), "has not just received"),
        (cheat(before_request=lambda device, file: device.prefetch(file)), "only when a plan"),
        (cheat(before_request=lambda device, file: device.pass_file("u", file)), "can send only"),
        (cheat(lambda *_: 1 / 0), "ZeroDivisionError"),
    ],
)
def test_a_policy_that_breaks_a_rule_is_named(policy, cause):
    log = steady(0, users=4, requests=300)
    user, file = [*log.user_index, 0], [*log.file_index, 99]  # The last request is for a new file.
    with pytest.raises(InputError, match=f"policy .*Cheat failed: .*{cause}"):
        traffic(log_of(user, file, range(301)), link=0, policy=policy, **SMALL)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"estimator": lambda past, users, files: [[1.0]]},
            r"files, and returned the shape \(1, 1",
        ),
        ({"estimator": lambda past, users, files: None}, "and returned None"),
        ({"estimator": lambda *args: np.array(most_watched(*args)) * np.nan}, "some are NaN"),
        ({"estimator": lambda past: None}, r"must take \(past, users, files\), and takes \(past\)"),
        ({"estimator": "counts"}, "give the estimator as FILE.py:FUNCTION"),
        ({"policy": object()}, "in Python as the class itself"),
        ({"policy": type("Bare", (), {})}, r"Bare failed: it must take \(device\)"),
        ({"policy": lambda device: None}, "must be a class with a method on_request"),
        ({"policy": "lur"}, "did you mean 'lru'"),
        ({"policy": [MyLru, MyLru]}, "'MyLru' of your policy is taken"),
        ({"replan": 0}, "--replan must be above 0"),
        ({"transfer_price": -1}, "transfer_price must be between 0 and"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, cause):
    with pytest.raises(InputError, match=cause) as caught:
        traffic(**SMALL, **options)
    assert "Traceback" not in str(caught.value)


def test_one_long_id_does_not_widen_every_row_unless_an_estimator_needs_text_arrays():
    log, kinds = steady(0), []
    log = replace(log, files=(*log.files[:-1], "z" * 20_000))

    def plain(past, users, files):
        kinds.append(past["file"].dtype.kind)
        return [[(past["file"] == file).sum() for file in files]] * len(users)

    def with_text_functions(past, users, files):
        return [[np.char.startswith(past["file"], file).sum() for file in files]] * len(users)

    found = traffic(log, estimator=[plain, with_text_functions], **SMALL)
    assert kinds == ["O"] * 6
    assert found.policies["plain"] == found.policies["with_text_functions"]


def test_a_policy_cannot_change_the_plan_that_the_next_one_hears():
    heard = []

    class Clearing(MyLru):
        def on_plan(self, plan):
            heard.append(sum(map(len, plan.caches.values())))
            for files in plan.caches.values():
                files.clear()

    options = SMALL | {"clusters": 1, "replan": "99d"}
    traffic(policy=[Clearing, type("Next", (Clearing,), {})], **options)
    assert heard == heard[:1] * 8 != [0] * 8


def test_an_estimator_may_return_a_sparse_matrix():
    found = traffic(estimator=[most_watched, lambda *args: csr_array(most_watched(*args))], **SMALL)
    assert found.policies["<lambda>"] == found.policies["most_watched"]


def test_an_estimator_is_not_asked_about_nobody():
    # At the cut, the only member has not asked for anything yet.
    log = log_of([0] * 16 + [1] * 4, np.arange(20) % 3, np.arange(20))
    found = traffic(log, members=[Member("u0001")], cache_size=1, estimator=most_watched)
    assert found.requests == 4


def test_an_estimator_sees_the_past_alone():
    seen = []

    def spy(past, users, files):
        seen.append((past["time"].max(), len(past["weight"]), set(files) <= set(past["file"])))
        return np.ones((len(users), len(files)))

    traffic(steady(0), estimator=spy, replan="90min", **SMALL)
    assert seen == [(1.7e9 + 60 * (known - 1), known, True) for known in (720, 810)]


def test_a_solver_of_ones_own_makes_the_plans_but_not_the_baselines():
    def favourites(problem):
        return np.argsort(-problem.preferences, axis=1, kind="stable")[:, :3]

    options = SMALL | {"objective": "hit-rate"}
    found = traffic(solver=favourites, **options).policies
    assert found["learned"] == found["selfish"]
    assert found["global"] == traffic(**options).policies["global"]


def test_a_built_in_policy_is_there_already():
    with pytest.warns(InputWarning, match="policy cluster-lru has no effect"):
        found = traffic(policy=["cluster-lru", MyLru], **SMALL)
    assert found.policies["MyLru"].cost == found.policies["lru"].cost


@pytest.mark.ray
@pytest.mark.usefixtures("ray_session")
def test_a_policy_that_cannot_be_sent_to_ray_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="Cheat cannot be sent to other processes"):
        traffic(policy=cheat(lambda *_: lock), backend="ray", **SMALL)


@pytest.mark.parametrize(("key", "name"), [("policy", "MyLru"), ("estimator", "most_watched")])
def test_code_that_a_settings_object_names_must_be_passed_too(key, name):
    named = {key: (f"tests.studies.backtests.backtests:{name}",)}
    with pytest.raises(InputError, match=f"never run code; pass it with {key}="):
        traffic(settings=BacktestSettings(**named), **SMALL)
    assert name in traffic(settings=BacktestSettings(**named), **named, **SMALL).policies
