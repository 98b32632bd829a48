import csv
import math

import numpy as np
import pytest
from scipy import stats

from d2dcache import planner
from d2dcache.common.errors import InputError
from d2dcache.demand import read_log
from d2dcache.studies import sweep
from d2dcache.studies.sweeps.populations import user_counts
from d2dcache.studies.sweeps.results import shown_interval
from tests.studies.sweeps.small import SMALL, run_small, small_study

EFFICIENCY = "energy_efficiency_bits_per_j"


def samples(results, design, measure="throughput_bps", evaluation=None, **at):
    return results.estimate(measure, design, evaluation, **at).samples


def test_a_policy_faces_the_same_draws_as_the_designs_and_cannot_change_them():
    def vandal(problem):
        caches = planner.solve(problem, "selfish").caches
        problem.preferences[:] = 0
        return caches

    policies = {"vandal": vandal, "copy": lambda problem: planner.solve(problem, "selfish")}
    results = run_small(policies, designs=["selfish"], evaluations=["priority-push"])
    for name in policies:
        np.testing.assert_array_equal(samples(results, name), samples(results, "selfish"))


def test_a_point_is_the_same_alone_and_in_a_larger_study():
    simulated = {"evaluations": ["random-push"]}
    alone = run_small(designs=["guo"], users=5, **simulated)
    larger = run_small(
        designs=["greedy", "guo"], sweep={"users": [2, 5]}, realisations=30, **simulated
    )
    np.testing.assert_array_equal(samples(alone, "guo"), samples(larger, "guo", users=5)[:8])
    assert len(set(samples(alone, "guo"))) == 8
    reseeded = run_small(designs=["guo"], users=5, seed=1, **simulated)
    assert not set(samples(alone, "guo")) & set(samples(reseeded, "guo"))


def test_a_failed_design_is_named_and_loses_no_other():
    def picky(problem):
        if problem.users == 3:
            raise ZeroDivisionError("three is a crowd")
        return planner.solve(problem)

    results = run_small({"picky": picky}, designs=["selfish"], sweep={"users": [2, 3]})
    assert list(map(str, results.failures)) == [
        "picky at users = 3: realisation 0: ZeroDivisionError: three is a crowd"
    ]
    assert "in picky" in results.failures[0].traceback
    finished = {(row["design"], row["users"]) for row in results.rows()}
    assert finished == {("selfish", 2), ("selfish", 3), ("picky", 2)}


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "must return file indices of shape (4, 3)"),
        (np.zeros((4, 4), dtype=int), "not int64 of shape (4, 4)"),
        (np.full((4, 3), 40), "outside 0 to 39"),
        (np.ones((4, 3)), "return integers if these are file indices"),
        (np.full((4, 40), 0.1), "puts 4 files in a cache of 3"),
        (np.full((4, 40), np.nan), "between 0 and 1"),
    ],
)
def test_a_policy_that_breaks_the_rules_fails_with_the_cause(answer, message):
    (failure,) = run_small({"cheat": lambda _: answer}, designs=[]).failures
    assert message in failure.error


def test_poisson_counts_follow_their_law_and_empty_clusters_carry_nothing():
    keys = {"users": None, "active_per_m2": 0.01, "inactive_per_m2": 0.02, "side_m": 10}
    point = small_study(**keys).point({})
    counts = np.array([user_counts(point, realisation) for realisation in range(2000)])
    for drawn, mean in zip(counts.T, (1, 2), strict=True):
        law = np.diff(stats.poisson(mean).cdf([-1, 0, 1, 2, 3, np.inf]))
        assert stats.chisquare(np.bincount(np.minimum(drawn, 4)), 2000 * law).pvalue > 0.01

    results = run_small(designs=["selfish"], realisations=40, **keys)
    empty = counts[:40, 0] == 0
    np.testing.assert_array_equal(samples(results, "selfish", "downloads") == 0, empty)
    assert not samples(results, "selfish", "power_w")[empty].any()


@pytest.mark.slow
def test_poisson_throughput_is_the_mixture_of_the_fixed_counts():
    shared = {"designs": ["selfish"], "side_m": 10, "power_dbm": "controlled"}
    fixed = run_small(sweep={"users": list(range(1, 9))}, realisations=100, **shared)
    mixture = sum(
        stats.poisson(1).pmf(users) * samples(fixed, "selfish", users=users).mean()
        for users in range(1, 9)
    )
    poisson = run_small(users=None, active_per_m2=0.01, realisations=1000, **shared)
    per_m2 = poisson.estimate("throughput_bps_per_m2", "selfish").interval
    assert per_m2.value == pytest.approx(mixture / 100, rel=0.04)
    assert per_m2.half_width < 0.025 * per_m2.value  # The plain mean would have 0.065.


def test_efficiency_is_total_throughput_over_total_power():
    results = run_small(designs=["throughput"])
    throughput, power = (samples(results, "throughput", m) for m in ("throughput_bps", "power_w"))
    efficiency = results.estimate(EFFICIENCY, "throughput").interval.value
    assert efficiency == pytest.approx(throughput.sum() / power.sum(), rel=1e-12)
    assert efficiency != pytest.approx((throughput / power).mean(), rel=1e-4)


def test_relative_panels_show_paired_percentages():
    panels = [{"y": "power_w", "relative_to": each} for each in ("selfish", {"users": 2})]
    results = run_small(designs=["hit-rate", "selfish"], sweep={"users": [2, 4]}, panels=panels)
    ours = samples(results, "hit-rate", "power_w", users=4).mean()
    for panel, (design, users) in zip(
        results.study.panels, [("selfish", 4), ("hit-rate", 2)], strict=True
    ):
        theirs = samples(results, design, "power_w", users=users).mean()
        shown = shown_interval(results, panel, "hit-rate", "analysis", {"users": 4})
        assert shown.value == pytest.approx(100 * (ours / theirs - 1))


def test_the_homogeneous_model_has_one_user_throughout():
    results = run_small(designs=["homogeneous", "global"])
    assert len(set(samples(results, "homogeneous"))) == 1 < len(set(samples(results, "global")))


def test_generator_parameters_can_be_swept():
    results = run_small(designs=["selfish"], sweep={"generator": {"exponent": [0.5, 2]}})
    flat, steep = (samples(results, "selfish", **{"generator.exponent": x}) for x in (0.5, 2))
    assert (flat < steep).all()


def test_algorithm_1_leaves_a_gap_that_optimal_closes():
    results = run_small(
        designs=["iterative", "optimal"], objective="tradeoff", link=1, users=10, certify=True
    )
    left, none = (samples(results, design, "gap") for design in results.designs)
    assert none.max() < 1e-9 < left.max()


def test_downloads_count_replanning_alone_and_fall_with_their_cost():
    def downloads(drift, refill_cost):
        keys = {"epochs": 3, "drift": drift, "refill_cost": refill_cost, "pool": None}
        return samples(run_small(designs=["iterative"], **keys), "iterative", "downloads").mean()

    assert downloads(1, 0) > downloads(1, 1e6) > downloads(1, 1e12) == downloads(0, 0) == 0


@pytest.fixture
def log(tmp_path):
    random = np.random.default_rng(0)
    path = tmp_path / "views.csv"
    views = (
        f"u{time % 40},f{random.integers(30)},{1_600_000_000 + time}\n" for time in range(1200)
    )
    path.write_text("user,file,timestamp\n" + "".join(views))
    return path


@pytest.mark.parametrize("epochs", [1, 2])
def test_a_log_gives_the_users_if_it_has_enough(log, epochs):
    keys = {"log": log, "pool": None, "estimator": "counts", "epochs": epochs}
    results = run_small(designs=["hit-rate"], users=5, cache_size=6, link=1, **keys)
    assert results.estimate("hit_rate", "hit-rate").interval.value > 0.95
    with pytest.raises(InputError, match="the log has 40"):
        run_small(users=41, **keys)


def test_keywords_override_a_name_or_a_loaded_study_and_a_log_may_be_loaded(log):
    keys = SMALL | {"realisations": 2, "backend": "local"}
    assert sweep("figure-4", realisations=2, files=30, pool=200, backend="local").study.files == 30
    assert list(sweep(small_study(), **keys).rows()) == list(sweep(**keys).rows())
    del keys["pool"]
    by_path, loaded = (sweep(log=each, estimator="counts", **keys) for each in (log, read_log(log)))
    assert list(by_path.rows()) == list(loaded.rows())
    with pytest.warns(UserWarning, match="cpus has no effect"):
        sweep(small_study(), cpus=2, backend="local")


@pytest.mark.slow
def test_the_folder_holds_a_tidy_table_and_the_figure(tmp_path):
    study = small_study(designs=["selfish"], sweep={"power_dbm": [13, "controlled"]})
    policies = {"=cost $1 or $\\oops": planner.solve, "broken": lambda _: 1 / 0}
    results = sweep(study, policies=policies, out=tmp_path / "out", backend="local")
    with (tmp_path / "out" / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    header = "power_dbm design solver evaluation measure value low high realisations"
    assert list(rows[0]) == header.split()
    assert {row["design"] for row in rows} == {"selfish", "'=cost $1 or $\\oops"}
    values = samples(results, "selfish", power_dbm=13)
    interval = stats.t.interval(0.95, 7, values.mean(), values.std(ddof=1) / math.sqrt(8))
    assert (float(rows[0]["low"]), float(rows[0]["high"])) == pytest.approx(interval)
    assert (tmp_path / "out" / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "out" / "figure.pdf").read_bytes().startswith(b"%PDF")
