"""Put the benchmarks' tables into the docs."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def markdown(rows):
    """A Markdown table from a list of dicts."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(str, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def publish(page, name, text, write):
    """Print `text` and, if asked, let it replace the block called `name` in a page."""
    print(f"{name}\n\n{text}\n", flush=True)
    if write:
        path, block = DOCS / page, rf"(<!-- {name} -->\n).*?(<!-- end -->)"
        old = path.read_text("utf-8")
        new = re.sub(block, lambda match: f"{match[1]}{text}\n{match[2]}", old, flags=re.DOTALL)
        path.write_text(new, "utf-8")
