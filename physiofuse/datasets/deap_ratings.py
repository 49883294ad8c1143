"""DEAP's `participant_ratings.csv`, whose rows are in the order in which the videos were shown."""

from dataclasses import dataclass
from pathlib import Path

from physiofuse.datasets.discovery import find_files
from physiofuse.io.table import read_table
from physiofuse.support.errors import PhysiofuseError, shown

SCALES = ("valence", "arousal", "dominance", "liking")
_IDS = ("participant_id", "trial", "experiment_id")
_NAME = r"participant_ratings\.csv"


@dataclass(frozen=True)
class Ratings:
    """`videos[participant][position]` is the video shown there, and `ratings[participant, video]` its ratings."""

    path: Path
    videos: dict[int, dict[int, int]]
    ratings: dict[tuple[int, int], dict[str, float]]

    def checked(self, file: Path, video: int, own: dict[str, float]) -> dict[str, float]:
        """The sheet's ratings for a preprocessed trial. Dominance and liking, intact in every copy, prove the join."""
        found = self.ratings.get((int(file.stem[1:]), video))
        if found is None or any(abs(found.get(scale, own[scale]) - own[scale]) > 0.011 for scale in SCALES[2:]):
            cause = "has no row" if found is None else "has another dominance or liking"
            raise PhysiofuseError(
                f"{shown(self.path)} {cause} for video {video} of {shown(file)}. Check that both are as published."
            )
        return found


def find_ratings(root: Path, data_folder: Path) -> Path:
    """The sheet is a download of its own, usually unpacked beside the signals."""
    for folder, depth in ((root, 3), (data_folder.parent, 1)):
        found = find_files(folder, _NAME, depth)
        if found:
            return next(iter(found.values()))[0]
    raise PhysiofuseError(
        f"There is no participant_ratings.csv in or beside {shown(root)}. It comes with DEAP's metadata: "
        "set data.ratings_csv to it."
    )


def read_ratings(path: Path) -> Ratings:
    """Read DEAP's `participant_ratings.csv`."""
    table = read_table(path, (*_IDS, *SCALES))
    numbers, sheet = table.numbers((*_IDS, *SCALES)), Ratings(path, {}, {})
    for row in table.rows:
        values = numbers[row.line]
        if not all(name in values for name in _IDS):
            raise table.error(row, "Participant_id, Trial or Experiment_id is empty. Fill it in.")
        participant, position, video = (int(values[name]) for name in _IDS)
        if (participant, video) in sheet.ratings or position in sheet.videos.setdefault(participant, {}):
            raise table.error(row, f"participant {participant} has this Trial or Experiment_id twice. Remove one.")
        sheet.videos[participant][position] = video
        sheet.ratings[participant, video] = {scale: values[scale] for scale in SCALES if scale in values}
    return sheet
