"""A device's own capacity and upload limit hold under every policy."""

import random

import pytest

from d2dcache.agents.policies import POLICIES
from d2dcache.examples.n_chance import NChance
from tests.agents.caches import Devices

LIMITS = {"a": (0, None), "b": (1, 2), "c": (5, 0), "d": (None, 3), "e": (3, None)}
FILES = "mnopqrstuvwx"


@pytest.mark.parametrize("sizes", [None, dict(zip(FILES, [0.5, 1, 2] * 4, strict=True))])
@pytest.mark.parametrize("policy", [*POLICIES.values(), NChance])
def test_no_policy_passes_a_limit(policy, sizes):
    draw, fullest = random.Random(0), dict.fromkeys(LIMITS, 0)
    held = dict.fromkeys(LIMITS, "mno")
    devices = Devices(held, 2, (0, 0), sizes, policy=policy, limits=LIMITS)
    for _ in range(4):
        devices.totals.uploads.clear()
        wishes = {user: dict.fromkeys(FILES, 5) for user in LIMITS}
        devices.plan({"b": "n", "c": "mnop", "d": "o", "e": "qr"}, wishes)
        for _ in range(150):
            devices.request(draw.choice(list(LIMITS)), draw.choice(FILES))
            for user, files in devices.holdings().items():
                fullest[user] = max(fullest[user], sum(map(devices.size, files)))
        sent = devices.totals.uploads
        assert not sent.get("c")
        assert sent.get("b", 0) + sent.get("d", 0) > 0
        assert (sent.get("b", 0) <= 2, sent.get("d", 0) <= 3) == (True, True)
    assert all(fullest[user] <= most for user, most in zip(LIMITS, [0, 1, 5, 2, 3], strict=True))
    assert fullest["c"] > 2


def test_the_next_holder_serves_and_then_the_base_station_until_a_plan():
    limits = {"a": (None, 1), "b": (None, 2), "c": (0, None)}
    devices = Devices({"a": "x", "b": "x", "c": ""}, policy=POLICIES["lru"], limits=limits)
    assert [devices.request("c", "x") for _ in range(4)] == ["a", "b", "b", None]
    assert devices.totals.messages == (1 + 2 + 2) + 2 * (1 + 1 + 2) + 1
    assert devices.request("a", "x") == "a"
    devices.plan({}, {"a": {"x": 1}})
    assert devices.request("c", "x") == "a"


def test_a_small_file_is_still_sent_when_a_large_one_is_past_the_limit():
    limits = {"a": (9, 5), "b": (0, None)}
    options = {"sizes": {"x": 4, "y": 1}, "policy": POLICIES["lru"], "limits": limits}
    devices = Devices({"a": "xy", "b": ""}, **options)
    assert [devices.request("b", file) for file in "xxyy"] == ["a", None, "a", None]


class Generous:
    """Offers each file three times at once, and bids for all."""

    def __init__(self, device):
        self.device = device

    def on_request(self, request):
        for _ in range(3):
            self.device.offer(request.file, 1)

    def on_offer(self, offer):
        return 1

    def on_passed(self, transfer):
        pass


def test_an_offer_counts_only_if_it_is_taken():
    devices = Devices({"a": "", "b": ""}, policy=Generous, limits={"a": (None, 2)})
    devices.request("a", "x", reach=[])
    devices.request("a", "x")
    assert devices.totals.uploads == {"a": 2}


def test_a_policy_sees_its_own_device():
    seen = {}

    def note(device):
        seen[device.user] = device.capacity, device.slots, device.upload_room()
        return Generous(device)

    Devices({"a": "", "b": ""}, capacity=2, policy=note, limits={"a": (5, 0)})
    assert seen == {"a": (5, 5, 0), "b": (2, 2, float("inf"))}
