import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2dcache.common.errors import InputError
from d2dcache.demand import LogReplay, preference_pool
from d2dcache.demand.membership import Member
from tests.demand.viewing import log_of, play_counts, shuffled, viewing_log

LOG = viewing_log(users=40, files=120, events=40, repeats=0.3, life=0.3)
SHAPE = {"clusters": 2, "users": 5, "files": 50, "epochs": 3, "seed": 0}


def replay_of(log, **changes):
    return LogReplay(log, **SHAPE | changes)


def names(replay, cluster=0):
    return [member.user for member in replay.members(cluster)]


def by_file(replay, epoch):
    """Popularity and the first cluster's preferences, for the files that the epoch models."""
    rows = np.vstack([replay.popularity(epoch), replay.preferences(0, names(replay), epoch)])
    return {file: row.tolist() for file, row in zip(replay.files, rows.T, strict=True) if row.any()}


@pytest.fixture(scope="module")
def replay():
    return replay_of(LOG)


def test_each_epoch_has_its_own_files_and_preferences(replay):
    epochs = [by_file(replay, epoch) for epoch in (1, 2, 3)]
    assert [len(each) for each in epochs] == [50, 50, 50]
    assert list(replay.files) == sorted(set().union(*epochs))
    assert epochs[0] != epochs[1] != epochs[2]


def test_changing_later_events_changes_no_earlier_epoch(replay):
    is_late = LOG.times > np.quantile(LOG.times, 0.76)
    newcomers = np.arange(len(is_late)) % 7
    # New ids that sort first move every index of the others.
    changed = replace(
        LOG,
        users=(*"abcdefg", *LOG.users),
        files=(*"1234567", *LOG.files),
        user_index=np.where(is_late, newcomers, LOG.user_index + 7).astype(np.int32),
        file_index=np.where(is_late, newcomers, LOG.file_index + 7).astype(np.int32),
    )
    other = replay_of(changed)
    assert names(other) == names(replay)
    assert [by_file(other, epoch) == by_file(replay, epoch) for epoch in (1, 2, 3)] == [1, 1, 0]


def test_the_last_epoch_counts_the_whole_log():
    log = log_of([0, 0, 0, 1], [0, 1, 1, 2], times=range(4), weights=[2, 3, 3, 2])
    replay = replay_of(log, clusters=1, users=2, files=2, estimator="counts")
    assert by_file(replay, 3) == {"f0000001": [0.6, 0.75, 0], "f0000002": [0.2, 0, 1]}


def test_a_row_is_the_same_alone_in_a_batch_and_after_pickling(replay):
    users = names(replay)
    copy = pickle.loads(pickle.dumps(replay))
    alone = np.vstack([copy.preferences(0, [user], 2) for user in users])
    assert alone.tobytes() == replay.preferences(0, users, 2).tobytes()


def test_another_processor_and_row_order_give_the_same_bits(replay):
    script = (
        "import pickle, sys; from d2dcache.demand import LogReplay;"
        "log, shape = pickle.load(sys.stdin.buffer);"
        "pickle.dump(LogReplay(log, **shape).preferences(0, sys.argv[1:], 3), sys.stdout.buffer)"
    )
    vector_paths = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    done = subprocess.run(
        [sys.executable, "-c", script, *names(replay)],
        input=pickle.dumps((shuffled(LOG), SHAPE)),
        env=os.environ | {"NPY_DISABLE_CPU_FEATURES": vector_paths, "OPENBLAS_CORETYPE": "Nehalem"},
        capture_output=True,
        check=True,
    )
    assert pickle.loads(done.stdout).tobytes() == replay.preferences(0, names(replay), 3).tobytes()


def test_members_do_not_depend_on_the_number_of_clusters(replay):
    everyone = replay_of(LOG, clusters=8, estimator="counts")
    assert [names(everyone, 0), names(everyone, 1)] == [names(replay, 0), names(replay, 1)]
    assert len({user for cluster in range(8) for user in names(everyone, cluster)}) == 40


def test_members_have_long_histories_at_the_first_epoch(replay):
    early = np.bincount(LOG.user_index[LOG.times <= np.median(LOG.times)])
    assert all(early[LOG.users.index(user)] >= 20 for user in names(replay))


def test_too_few_users_are_refused_with_the_counts():
    with pytest.raises(InputError, match="9 clusters of 5 need 45, and it has 40;"):
        replay_of(LOG, clusters=9)
    with pytest.raises(InputError, match="has 0 with 500 or more events"):
        replay_of(LOG, min_events=500)


def test_a_replay_too_long_to_keep_is_refused():
    with pytest.raises(InputError, match="500,000 epochs x files"):
        replay_of(LOG, epochs=20_000)


@pytest.mark.parametrize("estimator", ["learned", "counts"])
def test_a_member_the_log_does_not_know_follows_popularity(estimator):
    group = [Member("stranger", weight=2), Member(LOG.users[0])]
    replay = replay_of(LOG, members=[group], epochs=1, estimator=estimator)
    stranger, regular = replay.preferences(0, names(replay), 1)
    assert list(replay.members(0)) == group
    assert (stranger == replay.popularity(1)).all()
    assert (regular != stranger).any()


def test_stated_preferences_are_taken_as_they_are():
    log = log_of([0, 0, 1], [0, 1, 1], weights=[0.75, 0.25, 0.5])
    replay = replay_of(log, clusters=1, users=2)
    for epoch in (1, 3):
        assert replay.preferences(0, names(replay), epoch).tolist() == [[0.75, 0.25], [0, 1]]


def test_play_counts_change_from_epoch_to_epoch():
    replay = replay_of(play_counts(LOG), epochs=2)
    assert by_file(replay, 1) != by_file(replay, 2)
    assert "a random half" in replay.description


@settings(max_examples=15)
@given(
    st.lists(st.tuples(*[st.integers(0, 3)] * 3, st.sampled_from([1, 1e-9, 7, 1e12])), min_size=1),
    st.booleans(),
)
def test_any_log_gives_probabilities(events, timed):
    user, file, times, weights = zip(*events, strict=True)
    log = log_of(user, file, times if timed else None, weights)
    replay = replay_of(log, clusters=1, users=1, files=3, epochs=2)
    for epoch in (1, 2):
        row = replay.preferences(0, names(replay), epoch)
        assert (row >= 0).all()
        assert 0 < row.sum() <= 1 + 1e-9


def test_a_pool_has_a_distribution_for_each_user_with_enough_events():
    pool = preference_pool(LOG, files=50, min_events=30)
    assert pool.shape == ((np.bincount(LOG.user_index) >= 30).sum(), 50)
    assert pool.sum(axis=1) == pytest.approx(1)
    assert len(preference_pool(LOG, files=50, estimator="counts")) == 40
    with pytest.raises(InputError, match="no user of the log has 500 events"):
        preference_pool(LOG, files=50, min_events=500)
