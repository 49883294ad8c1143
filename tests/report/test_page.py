from dataclasses import replace
from html.parser import HTMLParser

import pytest

from physiofuse import PhysiofuseError, report
from physiofuse.experiments.run import run
from tests.support import QUICK, Given, configure, noise_trials

LABELS = {"a": "<b>x</b>", "b": '$\\broken$ "&amp;'}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.report
@pytest.mark.parametrize(
    ("experiment", "headings"),
    [
        ("aligned_fusion", ["Learning curves", "Topomap frames", "Warping paths and lags"]),
        ("paper/hetemotionnet", ["Learning curves", "Class graphs", "Meta-paths"]),
        ("recurrence_network", ["Temporal networks"]),
    ],
)
def test_a_report_is_self_contained_warns_first_and_keeps_text_as_text(tmp_path, experiment, headings):
    trials = [replace(t, label=LABELS[t.label], subject=f"<script>{t.subject}") for t in noise_trials(2, 4, 5)]
    result = run(configure(f"experiment={experiment}", *QUICK, "refit=false", data=Given.of(trials)), tmp_path)
    page = Page(tmp_path / "report.html")
    assert {*headings, "Score", "Subjects", *LABELS.values()} <= set(page.texts)
    assert not page.tags & {"b", "script"}
    assert all(source.startswith("data:") for source in page.sources)
    warnings = [number for number, text in enumerate(page.texts) if text.startswith("This score leaks")]
    assert len(warnings) == len(result.metrics["protocol"]["leaks"])
    assert all(number < page.texts.index("Score") for number in warnings)

    heights = [bar.get_height() for bar in report.plot_subjects(tmp_path).axes[0].patches]
    right = result.predictions["label"] == result.predictions["predicted"]
    assert heights == pytest.approx(right.groupby(result.predictions["subject"]).mean().tolist())
    if experiment != "aligned_fusion":
        with pytest.raises(PhysiofuseError, match=r"has no lags\.csv"):
            report.plot_lags(result)
