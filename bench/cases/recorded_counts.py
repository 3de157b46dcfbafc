"""The table of instruction counts in docs/performance.md, which later runs are compared with."""

from pathlib import Path

from harness.node import ROOT, Json

PAGE = ROOT / "docs/performance.md"
HEADER = "| Case | Work | Worker | Control thread | Other threads | intel-ipsec-mb |"
COLUMNS = "worker", "control_thread", "other_threads", "esp_library"


def cells_of(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")[1:-1]]


def rows_in(lines: list[str]) -> dict[str, int]:
    """The index of each case's line."""
    rows = {}
    for index in range(lines.index(HEADER) + 2, len(lines)):
        if not lines[index].startswith("|"):
            break
        rows[cells_of(lines[index])[0].strip("`")] = index
    return rows


def read(page: Path = PAGE) -> dict[str, dict[str, int]]:
    """By case and column. A case whose cells are empty is left out."""
    lines = page.read_text().splitlines()
    cells = {name: cells_of(lines[index])[2:] for name, index in rows_in(lines).items()}
    return {name: {column: int(cell.replace(",", "")) for column, cell in zip(COLUMNS, counts)}
            for name, counts in cells.items() if all(counts)}


def write(name: str, counts: Json, page: Path = PAGE) -> None:
    lines = page.read_text().splitlines()
    index = rows_in(lines)[name]
    cells = cells_of(lines[index])[:2] + [f"{max(counts[column], 0):,}" for column in COLUMNS]
    lines[index] = f"| {' | '.join(cells)} |"
    page.write_text("\n".join(lines) + "\n")
