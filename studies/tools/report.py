"""What every study shares: its command line, its progress bar, and its Markdown, CSV and PNG output."""

import argparse
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

Item = TypeVar("Item")
console = Console(stderr=True, highlight=False)


class Report:
    """One study's output: NAME.md in `folder`, with a NAME-PART.csv or NAME-PART.png for each table and figure."""

    def __init__(self, name: str, folder: Path, quick: bool, seed: int = 0) -> None:
        self.name, self.folder, self.quick, self.seed = name, folder, quick, seed
        self.tables: dict[str, pd.DataFrame] = {}
        self._lines = [f"# {name.replace('_', ' ').capitalize()}" + " (quick run)" * quick]
        folder.mkdir(parents=True, exist_ok=True)

    def each(self, items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
        return track(items, f"{self.name}: {label}", total=total, console=console)

    def text(self, paragraph: str) -> None:
        self._lines += ["", paragraph]
        (self.folder / f"{self.name}.md").write_text("\n".join(self._lines) + "\n", encoding="utf-8")

    def table(self, part: str, caption: str, rows: Any, digits: str = ".6g", **formats: str) -> pd.DataFrame:
        """`formats` override `digits` for the columns that they name."""
        frame = self.data(part, rows)
        cells = [
            [_cell(value, formats.get(name, digits)) for name, value in row.items()] for row in frame.to_dict("records")
        ]
        lines = [list(frame.columns), ["---"] * frame.shape[1], *cells]
        self.text(caption + "\n\n" + "\n".join("| " + " | ".join(line) + " |" for line in lines))
        return frame

    def data(self, part: str, rows: Any) -> pd.DataFrame:
        """A table too long to print, as CSV alone."""
        frame = self.tables[part] = pd.DataFrame(rows)
        frame.to_csv(self.folder / f"{self.name}-{part}.csv", index=False)
        return frame

    def figure(self, part: str, caption: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{self.name}-{part}.png", dpi=110)
        self.text(f"{caption}\n\n![{part}]({self.name}-{part}.png)")


def _cell(value: Any, spec: str) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else format(value, spec)
    return "" if value is None else str(value)


def panels(count: int, width: float = 4.6, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width * count, 3.8), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False, **options)[0]


def timed(action: Callable[[], Item], budget: float = 0.1) -> tuple[Item, float]:
    """The result of `action`, and its fastest time in up to seven runs within about `budget` seconds."""
    times: list[float] = []
    while not times or (len(times) < 7 and sum(times) < budget):
        start = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - start)
    return result, min(times)


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write to (default: results)")
    parser.add_argument("--quick", action="store_true", help="a smaller run, as the tests use")
    parser.add_argument("--seed", type=int, default=0, help="of the random cases, where there are any (default: 0)")
    return parser.parse_args()


def conduct(name: str, run: Callable[[Report], None], options: argparse.Namespace) -> None:
    start = time.perf_counter()
    run(Report(name, options.out, options.quick, options.seed))
    console.print(
        f"{name}: wrote {options.out / name}.md in {time.perf_counter() - start:.0f} s", markup=False, soft_wrap=True
    )


def main(name: str, run: Callable[[Report], None], description: str | None) -> None:
    conduct(name, run, arguments(description))
