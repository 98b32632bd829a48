"""Reading a report as a browser would."""

from html.parser import HTMLParser

AWKWARD_IDS = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "</td></table></style>",
    "{{ 7 * 7 }} {% raw %}",
    "Tom &amp; Jerry",
    "千と千尋 🎬",
]


class Page(HTMLParser):
    """Every element as (tag, attributes, the texts that directly follow its opening)."""

    def __init__(self, path):
        super().__init__()
        self.elements = []
        self._texts = []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self._texts = []
        self.elements.append((tag, dict(attributes), self._texts))

    def handle_endtag(self, tag):
        self._texts = []

    def handle_data(self, data):
        self._texts.append(data)

    def texts(self, wanted):
        return ["".join(texts).strip() for tag, _, texts in self.elements if tag == wanted]

    def values(self, wanted, name):
        return [attributes.get(name) for tag, attributes, _ in self.elements if tag == wanted]

    def tags(self):
        return [tag for tag, _, _ in self.elements]
