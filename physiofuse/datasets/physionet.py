"""Open data sets that PhysioNet publishes as files beside a list of their checksums."""

import re
from collections.abc import Callable
from pathlib import Path

from physiofuse.datasets.base import Dataset, name_of
from physiofuse.support.errors import PhysiofuseError, first_line, shown
from physiofuse.support.progress import log, track
from physiofuse.support.settings import UserPath


class PhysioNet(Dataset):
    """Without `root`, files come from `url` and are kept in `download_dir`."""

    root: UserPath | None
    url: str
    download_dir: UserPath

    def download(self, wanted: Callable[[str], bool]) -> list[Path]:
        """The files whose published path is `wanted`, fetched unless they are there and whole."""
        import pooch

        pooch.get_logger().setLevel("WARNING")
        base, sums = self.url.rstrip("/"), self.download_dir / "SHA256SUMS.txt"
        name = sums.name
        try:
            if not sums.exists():
                log.info(f"Downloading {name_of(self)} from {base} to {shown(self.download_dir)}")
                pooch.retrieve(f"{base}/{name}", None, name, self.download_dir)
            # No part of a path starts with a dot, so none leads out of the folder.
            pattern = r"^([0-9a-f]{64})\s+\*?((?:\w[\w.-]*/)*\w[\w.-]*)\s*$"
            lines = re.findall(pattern, sums.read_text(errors="replace"), re.M)
            hashes = {name: digest for digest, name in lines if wanted(name)}
            if not hashes:
                sums.unlink()
                raise ValueError("it lists none of the recordings asked for")
            paths = []
            for name in track(sorted(hashes), f"Fetching {name_of(self)}", len(hashes)):
                path = self.download_dir / name
                paths.append(Path(pooch.retrieve(f"{base}/{name}", hashes[name], path.name, path.parent)))
        except (OSError, ValueError) as error:
            raise PhysiofuseError(
                f"Could not download {base}/{name}: {first_line(error)}. Run again to fetch what is missing, "
                "or download the files yourself and set data.root."
            ) from None
        return paths
