"""Progress bars that appear only for long work, and only where a person is watching."""

from __future__ import annotations

import sys

from tqdm import tqdm

DELAY_SECONDS = 2.0


def progress_bar(description: str, total: int, unit: str) -> tqdm:
    """Return a bar that shows in a terminal or notebook once the work has run for a while."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        delay=DELAY_SECONDS,
        leave=False,
        disable=not (in_notebook or in_terminal),
    )
