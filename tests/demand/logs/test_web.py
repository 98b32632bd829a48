"""The same web requests give the same views, whatever carries them."""

import json

import pandas as pd
import pytest

from d2dcache.demand import ReadOptions, read_log
from tests.tables.samples import AGENT, NOON, events, line, read, refusal, saved

REQUESTS = [
    ("10.0.0.1", "30:00", "GET", "/a.mp4?token=1", 200, 500),
    ("10.0.0.1", "31:00", "GET", "/gone", 404, 9),
    ("10.0.0.1", "32:00", "POST", "/login", 200, 9),
    ("10.0.0.2", "33:00", "GET", "/a.mp4?token=2", 206, 400),
    ("10.0.0.2", "33:05", "GET", "/a.mp4", 206, 400),
    ("10.0.0.2", "34:00", "GET", "/b.mp4", 304, 0),
    ("10.0.0.2", "35:00", "GET", "/old", 302, 0),
]
VIEWS = [("10.0.0.1", "/a.mp4", 1, NOON), ("10.0.0.2", "/a.mp4", 1, NOON + 180)]
FIELDS = (
    "#Fields: date time s-ip cs-method cs-uri-stem cs-username c-ip cs(Host) sc-status sc-bytes\n"
)
W3C_ROW = "2024-01-31 12:{1} 10.9.9.9 {2} {3} - {0} cdn.example {4} {5}\n"


def rows(template, requests=REQUESTS):
    return "".join(template.format(*request) for request in requests)


def records(names):
    return [
        dict(zip(names.split(), (client, f"2024-01-31T12:{at}Z", *rest), strict=True))
        for client, at, *rest in REQUESTS
    ]


def json_lines(names):
    return "\n".join(map(json.dumps, records(names)))


CARRIERS = {
    "combined": rows('{0} - - [31/Jan/2024:12:{1} +0000] "{2} {3} HTTP/1.1" {4} {5}\n'),
    "iis": "#Software: IIS\n" + FIELDS + rows(W3C_ROW),
    "cloudfront": "#Version: 1.0\n" + FIELDS + rows(W3C_ROW.replace(" ", "\t")),
    "a restart": FIELDS + rows(W3C_ROW, REQUESTS[:2]) + FIELDS + rows(W3C_ROW, REQUESTS[2:]),
    "table": "host,user,time,method,url,response,bytes\n"
    + rows("{0},-,2024-01-31 12:{1},{2},{3},{4}.0,{5}\n"),
    "request lines": "ip;time_local;request;status;bytes\n"
    + rows("{0};31/Jan/2024:12:{1} +0000;{2} {3} HTTP/2.0;{4};{5}\n"),
    "nginx": json_lines("remote_addr time_iso8601 request_method request_uri status bytes_sent"),
    "nested": json_lines("request.remote_ip ts request.method request.uri status size"),
    "cloudflare": json_lines(
        "ClientIP EdgeStartTimestamp ClientRequestMethod ClientRequestURI EdgeResponseStatus "
        "EdgeResponseBytes"
    ),
    "ports": "client,time,method,url,status,bytes\n"
    + rows("{0}:4{4},2024-01-31 12:{1},{2},{3},{4},{5}\n"),
    "caddy behind a proxy": json_lines(
        "request.client_ip ts request.method request.uri status size"
    ).replace("{", '{"request.remote_ip": "10.9.9.9", '),
    "envoy": json_lines(
        "downstream_remote_address start_time method path response_code bytes_sent"
    ).replace("{", '{"upstream_host": "10.9.9.9:80", '),
    "traefik": json_lines(
        "ClientHost time RequestMethod RequestPath DownstreamStatus DownstreamContentSize"
    ).replace("{", '{"RequestCount": 7, '),
    "server behind a proxy": rows(
        '{0} - - [31/Jan/2024:12:{1} +0000] "{2} {3} HTTP/1.1" {4} {5} "-" "-" 10.9.9.9\n'
    ),
    "forwarded-for before other fields": rows(
        '10.9.9.9 - - [31/Jan/2024:12:{1} +0000] "{2} {3} HTTP/1.1" {4} {5} "-" "-" "{0}" rt=1\n'
    ),
    "frame": pd.DataFrame(records("ip time verb path status_code bytes")),
}


@pytest.mark.parametrize("name", CARRIERS)
def test_every_carrier_gives_the_same_views(tmp_path, name):
    content = CARRIERS[name]
    source = saved(tmp_path, content) if isinstance(content, str) else content
    log = read_log(source, ReadOptions(query="drop"))
    assert (events(log), log.sizes.tolist()) == (VIEWS, [500, 500])
    reasons = "1 other than GET, 1 not modified (304), 1 redirected, 1 that did not succeed"
    assert f"skipped 4 requests ({reasons})" in log.description


def test_a_forwarded_address_loses_its_port(tmp_path):
    assert read(tmp_path, line()[:-1] + ' "192.0.2.7:5123"\n').users == ("192.0.2.7",)


def test_ranges_without_times_are_pointed_out(tmp_path):
    log = read(tmp_path, "user,url,status\n" + "a,/x,206\n" * 2)
    assert len(log.weights) == 2
    assert "each range request is a view" in log.description


def test_a_failed_request_needs_no_user_and_no_method_column(tmp_path):
    assert events(read(tmp_path, "user,url,status\n,,400\na,/x,200\n")) == [("a", "/x", 1)]


@pytest.mark.parametrize("rows", ["a,x,done,card\nb,y,failed,cash", "a,x,101,1\nb,y,404,2"])
def test_other_statuses_are_not_those_of_requests(tmp_path, rows):
    log = read(tmp_path, f"user,file,status,method\n{rows}\n")
    assert log.files == ("x", "y")


QUERIES = [f"token={n}&v=clip{n % 4}" for n in range(12)]
WITH_QUERIES = {
    "combined": "".join(
        line(at=f"30:{n:02}", request=f"GET /watch?{q}") for n, q in enumerate(QUERIES)
    ),
    "table": "user,url\n" + "".join(f"a,/watch?{query}\n" for query in QUERIES),
    "beside the path": "user,uri,request_uri\n"
    + "".join(f"a,/watch,/watch?{n}\n" for n in QUERIES),
    "spaces": "user,url\n" + "".join(f"a,/watch?{n.replace('&', ' x&')}\n" for n in QUERIES),
    "own column": "#Fields: c-ip cs-uri-stem cs-uri-query\n"
    + "".join(f"a /watch {query}\n" for query in QUERIES),
}


@pytest.mark.parametrize("name", WITH_QUERIES)
def test_queries_that_make_most_files_must_be_settled(tmp_path, name):
    content = WITH_QUERIES[name]
    assert "12 files with their queries" in refusal(tmp_path, content)
    assert read(tmp_path, content, query="drop").files == ("/watch",)
    assert read(tmp_path, content, query="v").files == tuple(f"/watch?v=clip{n}" for n in range(4))
    for query in ("keep", "v,token"):
        assert len(read(tmp_path, content, query=query).files) == 12
    assert "--query names 'vid', which no" in refusal(tmp_path, content, query="vid")
    assert "--query names 'v'" in refusal(tmp_path, content.replace("v=", "v-id="), query="v")


def test_a_few_queries_are_part_of_their_files(tmp_path):
    log = read(tmp_path, "user,url,status\na,/watch?v=1,200\na,/watch?v=2,200\na,Who?,200\n")
    assert log.files == ("/watch?v=1", "/watch?v=2", "Who?")


@pytest.mark.parametrize(("whole", "probe"), [(40_000_000, 2), (40_000_000, 900), (50, 1)])
def test_a_probe_is_no_view(tmp_path, whole, probe):
    content = line("a", size=whole) + line("b", status=206, size=probe)
    content += line("c", status=206, size=probe) + line("c", "30:01", status=206, size=whole // 2)
    log = read(tmp_path, content)
    assert (log.users, len(log.weights)) == (("a", "c"), 2)
    assert "skipped 1 probe" in log.description


@pytest.mark.parametrize(
    ("end", "user"),
    [
        (' "192.0.2.7"', "192.0.2.7"),
        (' "192.0.2.7, 10.1.1.1"', "192.0.2.7"),
        (' "unknown, 2001:db8::7"', "2001:db8::7"),
        (" 0.003 192.0.2.7, 10.1.1.1", "192.0.2.7"),
        (' xff="192.0.2.7"', "192.0.2.7"),
        (' "-"', "10.0.0.1"),
        (' "10.1.1.1:8080"', "10.0.0.1"),
        (' "Player 3.0.1.2"', "10.0.0.1"),
        (" 12:30:00", "10.0.0.1"),
    ],
)
def test_a_forwarded_address_at_the_end_is_the_user(tmp_path, end, user):
    content = line().replace(AGENT, AGENT + end)
    assert read(tmp_path, content).users == (user,)
    assert read(tmp_path, content, user_column="client").users == ("10.0.0.1",)


def test_a_login_beats_a_forwarded_address_which_beats_the_client(tmp_path):
    content = "user,ip,x_forwarded_for,url,status\n"
    content += "ann,10.0.0.1,192.0.2.7,/a,200\n-,10.0.0.1,192.0.2.8,/a,200\n,10.0.0.1,-,/a,200\n"
    assert read(tmp_path, content).users == ("10.0.0.1", "192.0.2.8", "ann")


@pytest.mark.parametrize("name", ["ann", "front desk", "the front desk"])
def test_an_address_stands_only_for_those_who_did_not_log_in(tmp_path, name):
    content = line().replace("- - [", f"- {name} [") + line()
    assert read(tmp_path, content).users == ("10.0.0.1", name)
    assert read(tmp_path, content, user_column="client").users == ("10.0.0.1",)


@pytest.mark.parametrize("login", ["cs-username", "remote_user", "ClientUsername", "http.user"])
@pytest.mark.parametrize("address", ["c-ip", "remote_addr", "client"])
def test_a_login_has_many_names(tmp_path, address, login):
    content = (
        f"{address},{login},url,status\n" + "10.0.0.1,-,/a,200\n" * 300 + "10.0.0.1,ann,/a,200"
    )
    assert read(tmp_path, content).users == ("10.0.0.1", "ann")


def test_ranges_add_up_only_to_what_a_full_reply_showed(tmp_path):
    ranges = line("b", status=206, size=400) * 3
    assert read(tmp_path, ranges).sizes.tolist() == [1200]
    assert read(tmp_path, line(size=500) + ranges).sizes.tolist() == [500, 500]
    assert read(tmp_path, line(size=30) + ranges).sizes.tolist() == [30, 400]
    whole_sizes = f"user,url,time,status,file_size\n{f'a,/x,{NOON},206,70{chr(10)}' * 2}"
    assert read(tmp_path, whole_sizes).sizes.tolist() == [70]


def test_faults_of_a_fields_log_have_their_line(tmp_path):
    start = "#Version: 1.0\n" + FIELDS + rows(W3C_ROW, REQUESTS[:1]) + "#Remark: x\n"
    assert "line 6: 'a b' has 2 cells" in refusal(tmp_path, start + FIELDS + "a b\n")
    assert "line 5: the #Fields change" in refusal(tmp_path, start + "#Fields: date\n")


@pytest.mark.parametrize("nobody", ["", "-", "NULL", "\\N", "anonymous", "Guest"])
def test_nobody_has_many_spellings(tmp_path, nobody):
    content = f"user,ip,url\nann,10.0.0.1,/a\n{nobody},10.0.0.2,/a\n"
    assert read(tmp_path, content).users == ("10.0.0.2", "ann")


def test_without_an_address_a_request_needs_a_login(tmp_path):
    content = "user,url,status\nann,/a,200\n-,/a,200\n"
    assert "line 3: the user '' is no id" in refusal(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "column", "users"),
    [
        ("Name,IP address,URL\nann,10.0.0.1,/a\nbob,10.0.0.1,/b\n", "Name", ("ann", "bob")),
        ("host,path\nwww.example.org,/a\nwww.example.org,/b\n", "host", ("www.example.org",)),
    ],
)
def test_one_address_for_everyone_must_be_meant(tmp_path, content, column, users):
    assert "is the same in all rows" in refusal(tmp_path, content)
    assert read(tmp_path, content, user_column=column).users == users
