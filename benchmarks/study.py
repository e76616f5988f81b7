"""What the simulation studies share: their command line, their loop, and their error bars."""

import argparse

import joblib
import numpy as np
import pandas as pd
from designs import ACTIVE
from report import publish

RUNS_PER_DESIGN = 20
SETTINGS = argparse.Namespace(jobs=-1, share=1, write=False)


def design_count(runs):
    return max(round(runs * SETTINGS.share / RUNS_PER_DESIGN), 1)


def on_designs(work, runs, *arguments, **options):
    """Call `work` on a new design for every few runs, and stack its rows of slopes."""
    tasks = (joblib.delayed(work)(i, *arguments, **options) for i in range(design_count(runs)))
    frames = enumerate(joblib.Parallel(SETTINGS.jobs)(tasks))
    frames = [f.assign(run=f.run + RUNS_PER_DESIGN * i) for i, f in frames if f is not None]
    if not frames:
        return None
    rows = pd.concat(frames, ignore_index=True).query("term != 'Intercept'").copy()
    rows["active"] = rows.term.isin(ACTIVE)
    rows["complete"] = rows.groupby("run").active.transform("sum") == len(ACTIVE)
    rows["covered"] = rows.target.between(rows.lower, rows.upper)
    return rows


def share(rows, hits, digits=3):
    """A share of rows with its Monte Carlo error. The rows of one run count as one draw."""
    if rows.empty:
        return "none"
    by_run = hits[rows.index].groupby(rows.run).agg(["sum", "size"])
    value = by_run["sum"].sum() / len(rows)
    error = np.linalg.norm(by_run["sum"] - value * by_run["size"]) / len(rows)
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def main(description, *parts, pages=None):
    """Run the parts that the command line names, and print or write their tables.

    `pages` gives the page of any part whose table is not in validation.md.
    """
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--share", type=float, default=1, help="a multiple of the usual runs")
    parser.add_argument("--write", action="store_true", help="update the tables in docs/")
    for name in parser.parse_args(namespace=SETTINGS).parts:
        page = (pages or {}).get(name, "validation.md")
        publish(page, name, parts[name](), SETTINGS.write)
