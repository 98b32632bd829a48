"""Web server logs."""

import pytest

from d2dcache.demand import read_log
from tests.tables.samples import AGENT, NOON, events, line, read, refusal


@pytest.mark.parametrize(
    "content",
    [
        line(),
        line().replace(AGENT, ""),
        line().replace("\n", " 0.003 HIT\r\n"),
        line().replace("- - [", '- "" ['),
        line(request="GET /a.mp4"),
        line("cdn.example:443 10.0.0.1"),
        line("Jan 31 13:30:00 edge nginx: 10.0.0.1"),
        line("10.0.0.1, 10.9.9.9"),
        "# Rotated at noon\n\n" + line(),
    ],
)
def test_client_path_time_and_size(tmp_path, content):
    log = read(tmp_path, content)
    assert events(log) == [("10.0.0.1", "/a.mp4", 1, NOON)]
    assert (log.sizes.tolist(), log.size_unit) == ([500], "B")


def test_only_successful_gets_count_and_the_rest_is_counted(tmp_path):
    others = [line(request="POST /a HTTP/1.1"), line(request="HEAD /a HTTP/1.1")]
    others += [line(request="-", status=408, size="-"), line(status=404), line(status=304)]
    log = read(tmp_path, "".join([*others, line("::1", size="-")]))
    assert events(log) == [("::1", "/a.mp4", 1, NOON)]
    reasons = "3 other than GET, 1 not modified (304), 1 that did not succeed"
    assert f"skipped 5 requests ({reasons})" in log.description
    assert "no request is a successful GET" in refusal(tmp_path, "".join(others))


def test_ranges_in_quick_succession_are_one_view(tmp_path):
    ranges = [line(at=at, status=206, size=100) for at in ("30:00", "34:00", "38:00", "50:00")]
    whole = [line("b"), line("b", "30:01"), line("c"), line("c", "30:01", status=206, size=9)]
    log = read(tmp_path, "".join(reversed(ranges + whole)))
    assert [(user, weight, time - NOON) for user, _, weight, time in events(log)] == [
        *(("10.0.0.1", 1, 0), ("10.0.0.1", 1, 1200)),
        *(("b", 1, 0), ("b", 1, 1), ("c", 1, 0)),
    ]
    assert log.sizes.tolist() == [300, 100, 500, 500, 500]
    assert "joined 3 range requests" in log.description


def test_a_view_goes_on_in_the_next_file(tmp_path):
    for name, at in (("access.log.1", "30:00"), ("access.log", "30:05")):
        (tmp_path / name).write_text(line(at=at, status=206))
    assert read_log(tmp_path).sizes.tolist() == [1000]


def test_another_format_is_not_split_at_its_user_agents(tmp_path):
    content = 'h2 2024-01-31 10.0.0.1 200 "GET /a HTTP/2.0" "Player (Linux; arm)"\n'
    assert "neither common nor combined format" in refusal(tmp_path, content * 2)


def test_lines_can_still_be_split_by_hand(tmp_path):
    log = read(tmp_path, line().replace(AGENT, ""), delimiter="space", user_column=1, file_column=6)
    assert log.files == ("/a.mp4",)
