"""The rows of a study, kept in a folder as they are finished if the user names one."""

import json
import os
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from swtorch._utils.files import atomic
from swtorch._utils.fingerprint import cache_key, fingerprint
from swtorch.simulation.replicate import Row
from swtorch.simulation.rollouts import Rollouts

BLOCK = 10  # replicates in one task, and in one file of the cache


class Store:
    """A file holds one method's rows for a block of one design's replicates, so other methods can come and go.

    A failed replicate is not kept, since its cause may pass.
    """

    def __init__(
        self, designs: Mapping[str, Any], methods: Mapping[str, Any], seed: int, folder: str | os.PathLike[str] | None
    ) -> None:
        self.rows: dict[tuple[str, str], dict[int, Row]] = defaultdict(dict)
        self.stems: dict[tuple[str, str], Path] = {}
        if folder is None:
            return
        Path(folder).mkdir(parents=True, exist_ok=True)
        method_prints = {name: fingerprint(method) for name, method in methods.items()}
        for design, generator in designs.items():
            design_print = generator.identity if isinstance(generator, Rollouts) else fingerprint(generator)
            for method, method_print in method_prints.items():
                self.stems[design, method] = Path(folder, cache_key(design_print, method_print, seed))

    def _path(self, design: str, method: str, block: range) -> Path | None:
        stem = self.stems.get((design, method))
        return stem and stem.with_name(f"{stem.name}-{block.start // BLOCK}.json")

    def missing(self, design: str, method: str, block: range) -> list[int]:
        """Take what the folder has of a block, and return the replicates that are still to be run."""
        rows, path = self.rows[design, method], self._path(design, method, block)
        if path is not None:
            rows.update(_read(path))
        return [replicate for replicate in block if replicate not in rows]

    def add(self, design: str, method: str, block: range, finished: Mapping[int, Row]) -> None:
        """Take new rows of a block, and write those that succeeded."""
        rows, path = self.rows[design, method], self._path(design, method, block)
        rows.update(finished)
        if path is not None:
            whole_block = range(block.start, block.start + BLOCK)
            sound = {index: rows[index] for index in whole_block if index in rows and rows[index]["error"] is None}
            with atomic(path) as scratch:
                scratch.write_text(json.dumps(sound))


def _read(path: Path) -> dict[int, Row]:
    """Nothing, unless the file is there and whole."""
    try:
        return {int(replicate): dict(row) for replicate, row in json.loads(path.read_text()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
