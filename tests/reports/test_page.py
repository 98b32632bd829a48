"""The HTML report: self-contained, and whatever it is given stays text."""

import base64
from pathlib import Path

import msgspec
import pytest

from d2dcache.common.errors import InputError
from d2dcache.reports.page import Figure, Paragraph, Section, Table, settings_table, write_report
from tests.reports.pages import AWKWARD_IDS, Page

PNG = b"\x89PNG\r\n\x1a\n not decoded here"


@pytest.fixture
def render(tmp_path):
    def render(*blocks, title="Report"):
        write_report(tmp_path / "report.html", title, [Section(title, blocks)] * 3)
        return Page(tmp_path / "report.html")

    return render


@pytest.mark.parametrize("text", AWKWARD_IDS)
def test_ids_stay_text_in_every_place(render, text):
    def everywhere(text):
        tables = [Table([text], [[text]], text, folded) for folded in (False, True)]
        return render(Paragraph(text), Figure(PNG, text), *tables, title=text)

    page = everywhere(text)
    assert page.tags() == everywhere("plain").tags()
    for tag in ("h1", "a", "h2", "p", "figcaption", "h3", "summary", "th", "td"):
        assert set(page.texts(tag)) == {text}
    assert set(page.values("img", "alt")) == {text}


def test_characters_that_would_vanish_or_reorder_are_spelled_out(render):
    page = render(Table(["Id"], [["a\x00b"], ["\u202egpj.exe"], ["caf\udce9"]]))
    assert page.texts("td")[:3] == [r"a\x00b", r"\u202egpj.exe", r"caf\udce9"]


def test_the_page_needs_no_other_file(render, tmp_path):
    (tmp_path / "plot.png").write_bytes(PNG)
    page = render(Figure(tmp_path / "plot.png"), Figure(PNG))
    embedded = "data:image/png;base64," + base64.b64encode(PNG).decode()
    assert page.values("img", "src") == [embedded] * 6
    assert page.values("a", "href") == ["#" + name for name in page.values("section", "id")]
    assert not {"script", "link"} & set(page.tags())
    (style,) = page.texts("style")
    assert "prefers-color-scheme" in style
    assert "url(" not in style


@pytest.mark.parametrize(
    ("cells", "is_numeric"),
    [
        (["1,234.5", "-0.25", ""], True),
        ([3, 2.5e-9, None], True),
        (["49%", "+1.5%", "n/a"], True),
        (["1.20 ± 0.03", "1.2 (1.1 to 1.3)"], True),
        (["0120735", "1375666"], False),
        (["12", "all 5"], False),
        (["", ""], False),
    ],
)
def test_only_columns_of_numbers_align_right(render, cells, is_numeric):
    page = render(Table(["Column"], [[cell] for cell in cells]))
    classes = page.values("th", "class") + page.values("td", "class")
    assert set(classes) == {"number" if is_numeric else None}


def test_a_folded_table_starts_closed_and_counts_its_rows(render):
    page = render(Table(["User"], [["a"], ["b"]], "Caches", folded=True), Table(["Empty"], []))
    assert [attributes for tag, attributes, _ in page.elements if tag == "details"] == [{}] * 3
    assert page.texts("span") == ["2 rows"] * 3


def test_settings_become_dotted_keys():
    class Settings(msgspec.Struct):
        log: Path = Path("views.csv")
        address: str | None = None
        resume: bool = False
        users: tuple[int, ...] = (3, 53)
        events: tuple = ()
        channel: object = msgspec.field(default_factory=lambda: {"side_m": 80.5})
        faults: object = msgspec.field(default_factory=lambda: [{"kind": "stall"}])

    assert settings_table(Settings()).rows == [
        ("log", "views.csv"),
        ("resume", "false"),
        ("users", "[3, 53]"),
        ("channel.side_m", "80.5"),
        ("faults[1].kind", "stall"),
    ]


def test_a_page_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*missing"):
        write_report(tmp_path / "missing" / "report.html", "Report", [])
