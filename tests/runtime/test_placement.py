import pytest

from d2dcache.common.errors import InputError
from d2dcache.runtime.placement import Load, ray_layout
from d2dcache.simulation import Scenario
from d2dcache.simulation.scenarios.inputs import load_scenario

GIB = 2**30


def layout(free_gib=16, cores=4, placement="auto", **options):
    return ray_layout(
        load_scenario(Scenario.load(**options))[0].load, placement, cores, free_gib * GIB
    )


def test_auto_gives_small_runs_an_actor_per_user_and_pools_the_rest():
    assert layout(clusters=2, users=5).placement == "per-user"
    assert layout(clusters=50, users=20).placement == "pooled"
    assert layout(clusters=2, users=5, free_gib=1).placement == "pooled"


def test_per_user_runs_in_waves_when_memory_is_short():
    assert layout(placement="per-user", clusters=6, users=5).stations == 6
    short = {"placement": "per-user", "clusters": 6, "users": 5, "free_gib": 2}
    assert (layout(**short, requests=0).stations, layout(**short).stations) == (2, 1)


@pytest.mark.parametrize("placement", ["auto", "per-user", "pooled"])
@pytest.mark.parametrize("cores", [1, 2, 64])
@pytest.mark.parametrize("clusters", [1, 8, 1000])
def test_hosts_stations_and_radios_together_fit_into_memory(placement, cores, clusters):
    load = Load(clusters, agents=2 * clusters, most_users=2, files=1000)
    for free_bytes in range(3 * GIB // 4, 16 * GIB, GIB // 8):
        laid = ray_layout(load, placement, cores, free_bytes)
        radios = laid.radios if laid.is_shared else laid.stations
        assert min(laid.hosts, laid.stations, radios) >= 1
        assert laid.hosts + laid.stations + radios <= load.actors_that_fit(free_bytes)


def test_a_cluster_that_cannot_fit_is_refused_with_a_remedy():
    with pytest.raises(InputError, match=r"cluster of 200 users.*--placement pooled"):
        layout(placement="per-user", users=200)


def test_the_pool_follows_the_cores_and_not_the_number_of_clusters():
    assert layout(clusters=1_000, users=20) == layout(clusters=1_000_000, users=20)
    assert [layout(clusters=100, cores=cores).hosts for cores in (1, 2, 8)] == [2, 2, 8]
    assert [layout(clusters=100, cores=cores).radios for cores in (1, 2, 8)] == [1, 2, 8]
