import csv
import json

import pytest

from tests.demand.viewing import viewing_log
from tests.mobility.traces import office_rows, write_intervals


@pytest.fixture
def views(tmp_path):
    log = viewing_log(users=30, files=100, events=40, repeats=0.3)
    rows = zip(log.user_index, log.file_index, log.times, strict=True)
    path = tmp_path / "views & more.csv"
    path.write_text("who,video,timestamp\n" + "".join(f"u{u},f{f},{t:.0f}\n" for u, f, t in rows))
    return path


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_json_and_files_tell_the_same(command, views, tmp_path):
    options = "--user-column who --users 5 --inactive 2 --files 60 --out out --json"
    summary = json.loads(command("backtest", views, *options.split()).stdout)
    out, found = tmp_path / "out", summary["traffic"]
    assert summary == json.loads((out / "summary.json").read_text())
    assert (summary["format_version"], summary["files_modelled"]) == (2, 60)
    rows, users = read_rows(out / "backtest.csv"), read_rows(out / "users.csv")
    assert [row["policy"] for row in rows] == list(found["policies"])
    for row, (name, policy) in zip(rows, found["policies"].items(), strict=True):
        for key in ("cost", "hit_rate", "downloads", "throughput_bps", "power_w"):
            assert float(row[key]) == policy[key]
        assert float(row["cost_over_alone_high"]) == policy["cost_over_alone"]["high"]
        hits = sum(float(each[name]) * int(each["requests"]) for each in users)
        assert hits / found["requests"] == pytest.approx(policy["hit_rate"])
    report = (out / "report.html").read_text()
    worse_off = sum(
        float(each["adaptive"]) < float(each[found["verdict"]["rival"]]) for each in users
    )
    assert f"{worse_off} of {len(users)} users have a lower hit rate" in report
    assert "Backtest of views &amp; more.csv" in report
    assert "already holds" in command("backtest", views, "--out", "out", exits=2).stderr


@pytest.mark.usefixtures("rough_figures")
def test_the_command_gives_one_answer_first(command, views, tmp_path):
    (tmp_path / "mine.py").write_text(command("example", "thompson").stdout)
    options = "--user-column who --users 5 --policy mine.py:Thompson --out out"
    lines = command("backtest", views, *options.split()).stdout.splitlines()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    found = summary["traffic"]
    assert lines[0].startswith("Peers save")
    assert [line.split(":")[0] for line in lines if "Use " in line] == [
        f"Use {found['recommended']}"
    ]
    assert lines[-2:] == [f"  {summary['run_command']}", "Results are in out; open report.html."]
    rows = {line.split()[0]: line.split()[-1] for line in lines if line[:1] == " " and line.strip()}
    for name in ("alone", "lru", "learned", "adaptive", "Thompson", found["recommended"]):
        assert rows[name] == f"{found['policies'][name]['cost']:.3f}"
    assert len(lines) <= 24


@pytest.mark.usefixtures("rough_figures")
def test_one_group_gets_no_interval_and_its_coverage_is_printed(command, views, tmp_path):
    (tmp_path / "office.csv").write_text("user,cluster,active\nu1,hq,yes\nu2,hq,no\n")
    views.write_text(views.read_text().replace("who", "user"))
    arguments = ["backtest", views, "--members", "office.csv"]
    shown = command(*arguments, "--out", "out").stdout
    for text in (shown, (tmp_path / "out" / "report.html").read_text().split("<body")[1]):
        assert "1 cluster is too few for an interval" in text
        assert "Coverage: these users stand for" in text
        assert " nan" not in text
    assert "leave out --users" in command(*arguments, "--users", 5, exits=2).stderr


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_a_trace_with_sizes_is_reported_in_bytes(command, views, tmp_path):
    write_intervals(tmp_path / "trace.csv", office_rows("abcdef", 0, days=2))
    (tmp_path / "sizes.csv").write_text("".join(f"f{n},{n % 3 + 1}GB\n" for n in range(80)))
    options = "--user-column who --contacts trace.csv --sizes sizes.csv --capacity 4GB --files 30"
    arguments = ["backtest", views, *options.split(), "--segment", "1GB"]
    assert "--pair-users" in command(*arguments, exits=2).stderr
    done = command(*arguments, "--pair-users", "--clusters", 2, "--out", "out")
    report = (tmp_path / "out" / "report.html").read_text()
    for text in (done.stdout + done.stderr, report):
        assert "hit rate" not in text.lower()
        for words in ("Bytes met", "made-up pairing", "is cut at"):
            assert words in text
    assert "static" in report
    assert report.count("data:image/png") == 2
