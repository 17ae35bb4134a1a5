"""The HTML report."""

import re
from html.parser import HTMLParser
from pathlib import Path

import gym_mcespec as mce
from tests.conftest import FIXTURES, WIN, write_log
from tests.support.paper import FULL_TASK, LEDGE_EPISODE, RECHARGE_EPISODES
from tests.support.versions import TAXI


class Page(HTMLParser):
    """A result's report, parsed into its tags and its text."""

    def __init__(self, result):
        super().__init__()
        self.tags = []
        self.text = ""
        result.write_report("report.html")
        self.source = Path("report.html").read_text()
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, tag):
        return [attributes for name, attributes in self.tags if name == tag]


def test_the_page_is_whole_and_self_contained():
    result = mce.infer(RECHARGE_EPISODES, [FULL_TASK, "F recharge"], horizon=9, fit="match")
    page = Page(result)
    assert result.best.spec.english() in page.text
    assert "27.12" in page.text
    assert ["violated" in figure["class"] for figure in page.all("figure")] == [not v for v in result.best.verdicts]
    assert sum(g.get("class") in ("pending", "accepting", "failed") for g in page.all("g")) == 5
    assert not re.search(r"https?:|<script|src=|@import", page.source)
    ids = {attributes.get("id") for _, attributes in page.tags}
    assert {use["href"][1:] for use in page.all("use")} <= ids


def test_the_path_and_its_slips():
    page = Page(mce.infer(LEDGE_EPISODE, "G !lava & F recharge"))
    cells = [tuple(int(float(v)) for v in point.split(",")) for point in page.all("polyline")[0]["points"].split()]
    assert cells[:5] == [(7, 7), (7, 6), (6, 6), (7, 6), (7, 5)]
    assert re.findall(r"slip at step (\d+)", page.text) == ["2", "6", "7"]
    lake = {"env": "FrozenLake-v1", "actions": [2, 2, 0], "observations": [0, 4, 8, 8]}
    assert re.findall(r"slip at step (\d+)", Page(mce.infer(lake, "F goal")).text) == ["1", "2"]


def test_users_text_stays_text(cli):
    hostile = '"><script>alert(1)</script>\x1b[2J'
    write_log("<b>log.jsonl", WIN | {"mission": hostile}, WIN | {"mission": hostile, "actions": [0] * 8})
    result = mce.infer("<b>log.jsonl", "F goal")
    page = Page(result)
    assert not page.all("script")
    assert hostile in page.all("figure")[0]["title"]
    assert "<b>log" not in page.source + result._repr_html_()
    assert "&lt;b&gt;log" in result._repr_html_()
    assert "\x1b" not in cli("infer", "<b>log.jsonl", "--by", "mission").out


def test_every_kind_of_world_is_shown():
    mce.record(TAXI, "more.jsonl", episodes=1)
    mce.record("CliffWalking-v1", "more.jsonl", episodes=1)
    mce.record(FIXTURES / "corridor.aag", "more.jsonl", episodes=1, spec="F recharge")
    page = Page(mce.infer([FIXTURES / "log-v1.jsonl", "more.jsonl"], "F goal"))
    assert (len(page.all("figure")), len(page.all("polyline"))) == (11, 9)
    assert "delivered" in page.text
