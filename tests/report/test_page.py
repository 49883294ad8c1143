from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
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
        ("aligned_fusion", ["Loss by epoch", "Topomap frames", "Warping paths and lags"]),
        ("paper/hetemotionnet", ["Loss by epoch", "Class graphs", "Meta-paths"]),
        ("recurrence_network", ["Temporal networks"]),
    ],
)
def test_a_report_is_self_contained_warns_first_and_keeps_text_as_text(tmp_path, experiment, headings):
    trials = [replace(t, label=LABELS[t.label], subject=f"<script>{t.subject}") for t in noise_trials(2, 4, 5)]
    result = run(configure(f"experiment={experiment}", *QUICK, "refit=false", data=Given.of(trials)), tmp_path)
    page = Page(tmp_path / "report.html")
    assert {*headings, "Score", "Subjects", *LABELS.values()} <= set(page.texts)
    assert not page.tags & {"b", "script"}
    assert "The scores with their 95% intervals. The dashed line is what a trivial model scores." in page.texts
    assert not any("matplotlib `Figure`" in text for text in page.texts)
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


def boxes(figure, texts):
    figure.draw_without_rendering()
    return [text.get_window_extent() for text in texts]


@pytest.mark.report
def test_long_and_many_class_names_stay_legible_and_captions_true(tmp_path):
    names = [f"Physical and cognitive stress, level {number}" for number in range(5)]
    trials = [replace(trial, label=names[int(trial.id)]) for trial in noise_trials(2, 5, 3)]
    result = run(configure("method=hetemotionnet", *QUICK, "refit=false", data=Given.of(trials)), tmp_path)
    assert "aligner" not in " ".join(Page(tmp_path / "report.html").texts)

    figure = report.plot_class_graphs(result)
    titles = [axis.title for axis in figure.axes if axis.get_title()]
    places = boxes(figure, titles)
    assert [title.get_text()[-1] for title in titles] == list("012340")
    assert all(box.count_overlaps(places) == 1 and figure.bbox.contains(*box.max) for box in places)

    figure = report.plot_confusion(result)
    labels = figure.axes[0].get_xticklabels()
    assert all(figure.bbox.contains(*box.min) for box in boxes(figure, labels))
    left, right = figure.axes[0].transData.transform([(0, 0), (1, 0)])[:, 0]
    apart = (right - left) * np.sin(np.radians(labels[0].get_rotation()))  # between parallel slanted lines of text
    assert (len({label.get_text() for label in labels}), apart > 1.5 * labels[0].get_size() * figure.dpi / 72) == (
        5,
        True,
    )
