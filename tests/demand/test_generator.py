import pickle

import numpy as np
import pytest
from scipy import stats

from d2dcache.common.errors import InputError
from d2dcache.demand import GeneratedPreferences, Generator

KINDS = ["genres", "zipf", "mandelbrot-zipf"]


def draw(users=2000, files=100, **parameters):
    return Generator(**parameters).draw(users, files, np.random.default_rng(0))


def source(users=20, files=200, drift=0.2, seed=0):
    return GeneratedPreferences(Generator(), users=users, files=files, drift=drift, seed=seed)


def rows(preferences, cluster, epoch):
    users = [member.user for member in preferences.members(cluster)]
    return preferences.preferences(cluster, users, epoch)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("files", [2, 3, 31, 1000, 10_000])
def test_rows_are_probability_laws(kind, files):
    drawn = draw(70, files, kind=kind)
    assert drawn.shape == (70, files)
    assert drawn.min() >= 0
    np.testing.assert_allclose(drawn.sum(axis=1), 1, rtol=1e-12)


@pytest.mark.parametrize(
    ("parameters", "plateau"),
    [({"kind": "zipf"}, 0), ({"kind": "mandelbrot-zipf", "plateau": 7}, 7)],
)
def test_every_user_follows_the_law_and_only_the_ranking_is_individual(parameters, plateau):
    law = (np.arange(1, 101) + plateau) ** -0.8
    law = np.tile(law / law.sum(), (5, 1))
    np.testing.assert_allclose(draw(5, exponent=0.8, individuality=0, **parameters), law)
    individual = draw(5, exponent=0.8, **parameters)
    np.testing.assert_allclose(-np.sort(-individual), law)
    assert len(np.unique(individual, axis=0)) == 5


def test_rankings_are_draws_without_replacement_with_weights_one_over_rank():
    first, second = np.argsort(-draw(20_000, 4, kind="zipf"), axis=1)[:, :2].T
    weights = 1 / np.arange(1, 5)
    weights /= weights.sum()
    pairs = [(a, b) for a in range(4) for b in range(4) if a != b]
    seen = [np.sum((first == a) & (second == b)) for a, b in pairs]
    expected = [20_000 * weights[a] * weights[b] / (1 - weights[a]) for a, b in pairs]
    assert stats.chisquare(seen, expected).pvalue > 0.01


def test_the_number_of_liked_genres_is_a_rounded_gamma():
    liked = np.count_nonzero(draw(10_000, 30), axis=1)  # One file in each genre.
    edges = [-np.inf, *np.arange(2.5, 20), np.inf]
    expected = 10_000 * np.diff(stats.gamma(4, scale=2).cdf(edges))
    assert stats.chisquare(np.histogram(liked, edges)[0], expected).pvalue > 0.01


def test_shares_of_genres_and_of_the_files_in_them():
    drawn = draw(1, 9, genres=2, genre_size_exponent=1, liked_genres=1000, individuality=0)[0]
    large, small = 1 / (np.arange(1, 7) + 2), 1 / (np.arange(1, 4) + 2)
    expected = [*(large / large.sum() / 1.5), *(small / small.sum() / 2.5)]
    np.testing.assert_allclose(drawn, np.array(expected) / sum(expected))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"kind": "zipff"}, "did you mean 'zipf'"),
        ({"kind": "zipf", "plateau": 5}, "has no plateau"),
        ({"kind": "mandelbrot-zipf", "genres": 5}, "has no genres"),
        ({"exponent": float("nan")}, "exponent must be"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        Generator(**parameters)


def test_ids_are_unique_across_clusters_and_sort_naturally():
    preferences = source()
    users = [member.user for cluster in (0, 1, 49_999) for member in preferences.members(cluster)]
    assert users == sorted(set(users))
    assert (users[0], users[-1]) == ("u0000001", "u1000000")
    assert list(preferences.files) == sorted(set(preferences.files))


@pytest.mark.parametrize(("drift", "changed"), [(0, 0), (0.2, 4), (1, 20)])
def test_a_share_of_users_drift_and_the_rest_stay_identical(drift, changed):
    preferences = source(drift=drift)
    for epoch in range(1, 5):
        before, after = rows(preferences, 3, epoch), rows(preferences, 3, epoch + 1)
        assert (before != after).any(axis=1).sum() == changed


def test_a_drifted_user_is_still_more_like_itself_than_like_others():
    preferences = source(users=200, drift=1)
    before, after = rows(preferences, 0, 1), rows(preferences, 0, 2)
    own, other = (np.minimum(after, each).sum(axis=1).mean() for each in (before, before[::-1]))
    assert 1.5 * other < own < 0.9


def test_answers_do_not_depend_on_earlier_calls_or_the_process():
    used = source()
    for cluster, epoch in [(0, 5), (1, 2), (0, 2), (0, 3)]:
        rows(used, cluster, epoch)[:] = 0
    for other in (used, pickle.loads(pickle.dumps(used))):
        np.testing.assert_array_equal(rows(other, 0, 3), rows(source(), 0, 3))
    some = used.preferences(1, ["u0000025", "u0000021"], 4)
    np.testing.assert_array_equal(some, rows(source(), 1, 4)[[4, 0]])
    assert not np.array_equal(rows(source(seed=1), 0, 1), rows(used, 0, 1))


def test_memory_does_not_grow_with_the_clusters():
    preferences = source(users=50, files=2000)
    kept = []
    for cluster in range(80):
        rows(preferences, cluster, 1)
        kept.append(len(preferences._recent))
    assert set(kept[70:]) == {67}  # 6.6 million entries, and the cluster being asked about.


def test_popularity_is_the_mean_user_also_after_drift():
    preferences = source(users=4000, files=50, drift=1)
    assert np.abs(preferences.popularity(6) - rows(preferences, 0, 6).mean(axis=0)).sum() < 0.08
