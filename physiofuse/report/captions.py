"""What `report.html` says below each figure."""

from collections.abc import Callable

from matplotlib.figure import Figure

from physiofuse.report import alignment, importance, networks, ratings, scores

CAPTIONS: dict[Callable[..., Figure], str] = {
    scores.plot_scores: "The scores with their 95% intervals. The dashed line is what a trivial model scores.",
    scores.plot_subjects: "Each subject's score per example, over the classes or ratings that they have.",
    scores.plot_confusion: "Examples by true and predicted class, shaded by their share of the true class.",
    scores.plot_calibration: "Reliability: how often each class occurs, against the probability that it was given.",
    scores.plot_curves: "The loss by epoch, with a line for each model.",
    ratings.plot_ratings: (
        "Each prediction against its rating, per example and per trial. Perfect ones would lie on the dashed line."
    ),
    importance.plot_importance: (
        "The fall in the test score when a modality or a measure is shuffled among the test examples, with 95% "
        "intervals. Measures that tell the same can stand in for each other, and then each looks small."
    ),
    alignment.plot_topomaps: (
        "EEG frames, nose up, with the first three bands as red, green and blue: one example of each class."
    ),
    alignment.plot_lags: (
        "For each modality: warping paths of a few test trials, all lags, and the check against mismatched trials."
    ),
    networks.plot_class_graphs: (
        "The mean mutual information between channels in each class, and the last class less the first."
    ),
    networks.plot_meta_paths: (
        "The weight of each edge type at each hop of each meta-path, in the first fold's model. Weights start at "
        "random, so the lower row shows what training changed."
    ),
    networks.plot_networks: (
        "The network over time in each class, by the measure in which the classes differ most (after Fan et al.)."
    ),
}
