import base64
import html
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from html.parser import HTMLParser
from http.server import HTTPServer, SimpleHTTPRequestHandler
from itertools import pairwise

import numpy as np
import pytest

import swtorch as sw
from tests.trials import SMALL, lucky_error, trial, wedge

HOSTILE = "<img src=/x onerror=\"document.title='run'\"><script>document.title='run'</script>"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def hostile():
    frame = wedge().rename(columns={"score": HOSTILE, "age": f"age {HOSTILE}"})
    frame["month"] = [f"{HOSTILE} {month}" for month in frame["month"]]
    return trial(frame, outcome=HOSTILE, covariates=[f"age {HOSTILE}"])


def test_notebook_views_escape_labels(hostile):
    for item in (hostile, sw.fit(hostile, learner="none", effect="period"), sw.compare(hostile, ["none"])):
        page = Page(item._repr_html_())
        assert (HOSTILE in page.text, page.tags & {"script", "img"}) == (True, set())


@pytest.mark.slow
def test_in_a_browser_it_asks_for_nothing_and_labels_stay_text(hostile, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs Chromium on the PATH")
    sw.fit(hostile, learner=SMALL, effect="period").report(
        tmp_path / "report.html", comparison=sw.compare(hostile, ["none"])
    )
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requests.append(self.path)

    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync"
    words = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    words += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    try:
        address = f"http://127.0.0.1:{server.server_port}/report.html"
        dom = subprocess.run([*words, "--dump-dom", address], capture_output=True, text=True, timeout=120).stdout
    finally:
        server.shutdown()
        server.server_close()
    page = Page(dom)
    assert requests == ["/report.html"]
    assert len(page.addresses) >= 7
    assert all(address.startswith("data:") for address in page.addresses)
    assert "script" not in page.tags
    assert f"<title>Effect of treatment on {html.escape(HOSTILE, quote=False)}</title>" in dom


def test_it_names_no_person(tmp_path):
    frame = wedge(size=1).assign(site=lambda table: "patient-" + table["site"].astype(str))
    result = sw.fit(trial(frame.drop(index=1)), learner="none")
    assert "patient-1" in result.summary(full=True)
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    pictures = [base64.b64decode(data).decode() for data in re.findall(r"base64,([^\"]+)", page)]
    assert len(pictures) >= 5
    assert not any("patient-" in part for part in [page, *pictures])


def test_it_names_no_member_of_a_cohort(tmp_path):
    frame = wedge().assign(person=lambda table: table["person"].astype(object).replace({1: "Ann Lee", 2: "ann lee"}))
    result = sw.fit(trial(frame, individual="person"), learner="none")
    assert "Ann Lee" in result.summary(full=True)
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert ("differ only by case" in page, "Ann Lee" in page) == (True, False)


def test_a_comparison_must_be_of_the_same_trial(tmp_path):
    result = sw.fit(trial(), learner="none")
    with pytest.raises(sw.DataError, match="different trial"):
        result.report(tmp_path / "report.html", comparison=sw.compare(trial(wedge(seed=1)), ["none"]))
    with pytest.raises(TypeError, match="compare makes"):
        result.report(tmp_path / "report.html", comparison=result)
    assert not list(tmp_path.iterdir())
    result.report(tmp_path / "report.html", comparison=sw.compare(trial(), ["none"], estimand="individual"))
    assert "unlike the main one" in (tmp_path / "report.html").read_text()


@lucky_error
def test_the_flow_the_characteristics_and_the_estimand(tmp_path):
    frame = wedge()
    frame.loc[:6, "score"] = np.nan
    sw.fit(trial(frame, where="person<=4"), learner="none").report(tmp_path / "report.html")
    cells = re.findall(r"<t[dh][^>]*>([^<]*)<", (tmp_path / "report.html").read_text(encoding="utf-8"))
    after = dict(reversed(list(pairwise(cells))))
    assert (after["In the data"], after["Left out: rows that did not meet person&lt;=4"]) == ("240", "48")
    assert (after["Left out: rows with a missing outcome"], after["With an outcome, analysed"]) == ("6", "186")
    control = frame.query("person <= 4 and on == 0").dropna()
    assert after["age, mean (SD)"] == f"{control['age'].mean():.1f} ({control['age'].std():.1f})"
    in_surgery = control["ward"] == "Surgery"
    assert after["Surgery"] == f"{in_surgery.sum()} ({in_surgery.mean():.1%})"
    assert after["Summary"] == "The marginal difference in means, each cluster counting equally"
