import csv
import json

import pytest

from tests.demand.viewing import viewing_log
from tests.mobility.traces import office_rows, write_intervals

POLICIES = ["learned", "counts", "global", "popular-unseen", "selfish", "lru"]
METRICS = ["throughput_bps", "power_w", "energy_efficiency_bits_per_j", "hit_rate"]


@pytest.fixture
def views(tmp_path):
    log = viewing_log(users=30, files=100, events=40, repeats=0.3)
    rows = zip(log.user_index, log.file_index, log.times, strict=True)
    path = tmp_path / "views & more.csv"
    path.write_text("who,video,timestamp\n" + "".join(f"u{u},f{f},{t:.0f}\n" for u, f, t in rows))
    return path


@pytest.mark.slow
def test_json_and_files_tell_the_same(command, views, tmp_path):
    options = "--user-column who --users 5 --clusters 6 --inactive 2 --files 60 --out out --json"
    summary = json.loads(command("backtest", views, *options.split()).stdout)
    out = tmp_path / "out"
    assert summary == json.loads((out / "summary.json").read_text())
    assert (summary["format_version"], summary["files_modelled"]) == (1, 60)
    assert {name: list(each) for name, each in summary["policies"].items()} == dict.fromkeys(
        POLICIES, METRICS
    )
    rows = list(csv.DictReader((out / "backtest.csv").read_text().splitlines()))
    assert len(rows) == len(POLICIES) * len(METRICS)
    for row in rows:
        assert float(row["realised"]) == summary["policies"][row["policy"]][row["metric"]]
        assert float(row["predicted"]) == summary["predicted"][row["policy"]][row["metric"]]
        assert float(row["low"]) < float(row["realised"]) < float(row["high"])
    report = (out / "report.html").read_text()
    assert "Backtest of views &amp; more.csv" in report
    assert "data:image/png" in report
    assert "already holds" in command("backtest", views, "--out", "out", exits=2).stderr


def test_one_member_is_scored_without_an_interval(command, views, tmp_path):
    (tmp_path / "office.csv").write_text("user,cluster,active\nu1,hq,yes\nu2,hq,no\n")
    views.write_text(views.read_text().replace("who", "user"))
    arguments = ["backtest", views, "--members", "office.csv", "--split", "per-user"]
    shown = command(*arguments).stdout
    assert all(policy in shown for policy in POLICIES)
    assert "too few for an interval" in shown
    assert "nan" not in shown
    assert "leave out --users" in command(*arguments, "--users", 5, exits=2).stderr


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_a_trace_with_sizes_is_reported_in_bytes(command, views, tmp_path):
    write_intervals(tmp_path / "trace.csv", office_rows("abcdef", 0, days=2))
    (tmp_path / "sizes.csv").write_text("".join(f"f{n},{n % 3 + 1}GB\n" for n in range(80)))
    options = "--user-column who --contacts trace.csv --sizes sizes.csv --capacity 4GB --files 30"
    arguments = ["backtest", views, *options.split(), "--segment", "1GB"]
    assert "--pair-users" in command(*arguments, exits=2).stderr
    shown = command(*arguments, "--pair-users", "--clusters", 2, "--out", "out").stdout
    report = (tmp_path / "out" / "report.html").read_text()
    for text in (shown, report):
        assert "hit rate" not in text.lower()
        for words in ("Bytes met", "made up", "is cut at"):
            assert words in text
    for words in ("share of bytes", "static", "Neighbour", "hindsight"):
        assert words in report
    assert len(shown.splitlines()) <= 30
    assert report.count("data:image/png") == 3
    assert "share of bytes" in (tmp_path / "out" / "backtest.csv").read_text()
