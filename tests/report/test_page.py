import base64
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib
import matplotlib.image
import numpy as np
import pytest

import jaxopt_cmfl as cmfl

from helpers import crowded

matplotlib.use("Agg")

HOSTILE = ["<script>document.title='hacked'</script>", "$\\nosuch$ & co", '"><img src=x>']
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


def subject(kind):
    if kind == "batch":
        return cmfl.solve_batch(
            [*cmfl.generate("uniform", 20), crowded(name=HOSTILE[0], capacity=0)]
        )
    if kind == "sweep":
        return cmfl.sweep(
            crowded(site_names=HOSTILE), {"probability": [0.3, 0.9], "capacity": [0, 2]}
        )
    places = np.random.default_rng(0).random((10, 2))
    instance = crowded(
        name=HOSTILE[0],
        site_names=HOSTILE,
        site_coordinates=places[:3],
        customer_coordinates=places[3:],
    )
    return cmfl.solve(instance, objective=kind)


@pytest.fixture(
    scope="module",
    params=[("paper", 5), ("expected", 5), ("batch", 2), ("sweep", 4)],
    ids=lambda pair: pair[0],
)
def page(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    cmfl.write_report(subject(request.param[0]), path)
    return path, request.param[1]


def test_a_page_is_self_contained_and_escapes_names(page):
    text = page[0].read_text("utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', text)
    assert len(sources) == page[1] and "&lt;script&gt;" in text and "<script" not in text
    for source in sources:
        kind, content = source.split(",")
        tags = {
            element.tag.rpartition("}")[2]
            for element in ElementTree.fromstring(base64.b64decode(content)).iter()
        }
        assert kind == "data:image/svg+xml;base64" and "text" in tags and "script" not in tags


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium on PATH")
def test_a_browser_draws_the_plots_and_runs_no_name(page, tmp_path):
    command = [
        BROWSER,
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--disable-background-networking",
        "--disable-component-update",
        f"--user-data-dir={tmp_path}/profile",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        "--window-size=1000,2600",
        f"--screenshot={tmp_path}/shot.png",
        "--dump-dom",
        page[0].as_uri(),
    ]
    document = subprocess.run(
        command, capture_output=True, text=True, timeout=120, check=True
    ).stdout
    assert document.count('<img src="data:') == page[1] and "<title>hacked" not in document
    pixels = matplotlib.image.imread(tmp_path / "shot.png")[..., :3]
    assert (
        np.ptp(pixels, axis=2) > 0.3
    ).sum() > 3000  # coloured pixels, which only plots have in number


def test_the_plots_show_the_result():
    result = cmfl.solve(crowded())
    bars = cmfl.plots.plot_breakdown(result).patches
    assert [bar.get_width() for bar in bars] == list(result.breakdown.values())
    texts = [text.get_text() for text in cmfl.plots.plot_transfers(result).texts]
    assert {"s = 1", "s = 2", "facility 2 of 2"} <= set(texts)
    with pytest.raises(cmfl.InputError, match="site_coordinates"):
        cmfl.plots.plot_map(result)


def test_a_result_without_a_plan_gets_its_reason(tmp_path):
    cmfl.write_report(cmfl.solve(crowded(capacity=0)), tmp_path / "none.html")
    assert "total capacity 3 is below 7 customers" in (tmp_path / "none.html").read_text("utf-8")
