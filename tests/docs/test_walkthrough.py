"""Each page is followed from top to bottom in an empty folder, as its reader would.

Every Python snippet runs. So does every command of the README and the tutorial, and what they quote
as output must be printed. On the other pages, only the commands that save an example run.
"""

import re
import shlex
import tomllib

import pytest

from d2dcache.simulation import Scenario
from d2dcache.studies import Study
from d2dcache.studies.paper import reproduction
from tests.docs.pages import PAGES, ROOT, blocks

FOLLOWED_IN_FULL = ("README", "tutorial")
WITHOUT_RAY = ("api", "consistency", "input", "model", "policies", "solvers")
OMISSION = "[...]"

# These take too long as written. The tutorial runs the backtest in full.
SHRUNK = {
    "d2dcache backtest views.csv": "--clusters 3",
    "d2dcache run --clusters 3 --users 4": "--backend local",
    "d2dcache sweep study.toml": "--realisations 2",
    "d2dcache chaos --runs 200": "--runs 10",
}


def words_of(line):
    """A line of a page as the arguments of `d2dcache`, or None for a run of the tests."""
    words = shlex.split(line, comments=True)
    if words in (["make", "test"], ["make", "quick"]):
        return None
    if words == ["make", "demo"]:
        recipe = re.search(
            r'^demo:.*\n.*d2dcache" run (\S+)', (ROOT / "Makefile").read_text(), re.M
        )
        return ["d2dcache", "run", str(ROOT / recipe[1])]
    assert words[0] == "d2dcache"
    return words


def assert_quoted(quote, printed):
    """In order, and however the lines were wrapped."""
    rest = " ".join(printed.split())
    for passage in quote.split(OMISSION):
        passage = " ".join(passage.split())
        assert passage in rest
        rest = rest.partition(passage)[2]


@pytest.fixture
def short_reproduction(monkeypatch):
    """`reproduce --quick` takes most of a minute, and has no option that would shrink it more."""
    small = {"files": 60, "pool": 400, "rounds": 5, "realisations": 2}
    whole = reproduction.reproduce
    monkeypatch.setattr(reproduction, "reproduce", lambda _, **keys: whole(False, **keys | small))


@pytest.fixture
def shell(command, tmp_path):
    def run(page, line):
        if page not in FOLLOWED_IN_FULL and not line.startswith("d2dcache example "):
            return ""
        if not (words := words_of(line)):
            return ""
        if ">" in words:
            (tmp_path / words[-1]).write_text(command(*words[1:-2]).stdout, "utf-8")
            return ""
        if page == "README":
            words += SHRUNK.get(" ".join(words), "").split()
        done = command(*words[1:])
        return done.stderr + done.stdout

    return run


def has_steps(page):
    return page in FOLLOWED_IN_FULL or any(each.language == "python" for each in blocks(page))


@pytest.fixture
def follow(shell, short_reproduction, rough_figures, tmp_path, monkeypatch, capsys):
    def follow_page(page):
        monkeypatch.chdir(tmp_path)
        names, printed = {"__name__": "__main__"}, ""
        for file_name, language, text in blocks(page):
            if file_name:
                (tmp_path / file_name).write_text(text, "utf-8")
            if language == "sh":
                printed = "".join(shell(page, line) for line in text.splitlines())
            elif language == "python":
                exec(compile(text, PAGES[page].name, "exec"), names)
                printed = capsys.readouterr().out
            elif language == "text" and page in FOLLOWED_IN_FULL:
                assert_quoted(text, printed)

    return follow_page


@pytest.mark.usefixtures("ray_session")
@pytest.mark.parametrize("page", [p for p in PAGES if has_steps(p) and p not in WITHOUT_RAY])
def test_a_page_works_in_an_empty_folder(page, follow):
    follow(page)


@pytest.mark.parametrize("page", WITHOUT_RAY)
def test_a_page_works_without_ray(page, follow, monkeypatch):
    monkeypatch.setattr(
        "d2dcache.runtime.ray.supervisor._require_ray", lambda: pytest.fail("the page starts Ray")
    )
    follow(page)


@pytest.mark.parametrize(("page", "kind"), [("running", Scenario), ("studies", Study)])
def test_the_settings_files_of_a_page_load(page, kind):
    files = [tomllib.loads(each.text) for each in blocks(page) if each.language == "toml"]
    assert [type(kind.load(**keys)) for keys in files] == [kind]
