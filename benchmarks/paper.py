"""Rerun the four tables and the figures of Chen, Särkkä and Godsill."""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from common import print_row
from paper_figures import draw_figures
from paper_runs import CHANGING, DEFAULT, MODELS, Setting, run_all


def kept_mean(outcome, key):
    """Average over the runs that did not lose track, as the paper does."""
    values = outcome[key][~outcome["lost"]]
    return values.mean(0) if len(values) else np.full(values.shape[1:], np.nan)[()]


def lost(outcome):
    return f"{100 * outcome['lost'].mean():.0f} %"


def head_models(arguments):
    counts = (500, 2000) if arguments.quick else (2000, 5000, 10000)
    pairs = list(product(MODELS, MODELS))
    rows = [(method, n) for n in counts for method in ("SIR", "MPF", "GMPF")]
    settings = {(row, pair): Setting(*row, *pair) for row in rows for pair in pairs}
    settings |= {
        (DEFAULT, (truth, "C")): Setting(DEFAULT, truth=truth) for truth in MODELS
    }
    found = run_all(settings, arguments)
    for title, measure in [
        ("RMSE in mm, all runs", lambda outcome: outcome["rmse"].mean()),
        ("RMSE in mm, lost runs left out", lambda outcome: kept_mean(outcome, "rmse")),
        ("lost runs", lost),
    ]:
        print(f"\nTable 1. Three known dipoles: {title}")
        print_row("true/assumed model", *map("/".join, pairs), width=7, label_width=20)
        for row in [*rows, DEFAULT]:
            cells = [
                measure(found[row, p]) if (row, p) in found else "-" for p in pairs
            ]
            label = row if row == DEFAULT else f"{row[0]}/{row[1]}"
            print_row(label, *cells, width=7, label_width=20)
    more = () if arguments.quick else (14000, 18000)
    curve = {n: found[("GMPF", n), ("C", "C")] for n in counts}
    return curve | run_all({n: Setting("GMPF", n) for n in more}, arguments)


def five_known(arguments):
    n = 2000 if arguments.quick else 10000
    found = run_all(
        {m: Setting(m, n, n_sources=5) for m in ("MPF", "GMPF", DEFAULT)}, arguments
    )
    print(f"\nTable 2. Five known dipoles, {n} particles: RMSE in mm, all runs")
    print_row(
        "dipole", 1, 2, 3, 4, 5, "mean", "not lost", "lost", "time (s)", label_width=12
    )
    for method, outcome in found.items():
        errors, kept = outcome["by_source"], kept_mean(outcome, "by_source").mean()
        cells = (
            *errors.mean(0),
            errors.mean(),
            kept,
            lost(outcome),
            outcome["seconds"].mean(),
        )
        print_row(method, *cells, label_width=12)
    return found


def three_unknown(arguments):
    counts = (1000, 2000) if arguments.quick else (7000, 10000, 13000, 16000, 19000)
    settings = {f"GMPF {n}": Setting("GMPF", n, known=False) for n in counts}
    settings[f"MPF {counts[1]}"] = Setting("MPF", counts[1], known=False)
    settings[DEFAULT] = Setting(DEFAULT, known=False)
    found = run_all(settings, arguments)
    print("\nTable 3. Three dipoles, number unknown")
    print_row("", "mean number", "share of 3", width=13)
    for label, outcome in found.items():
        print_row(
            label, outcome["number"].mean(), np.mean(outcome["number"] == 3), width=13
        )
    return {label: outcome for label, outcome in found.items() if label != DEFAULT}


def changing(arguments):
    common = dict(
        n_particles=2000 if arguments.quick else 10000, n_sources=None, known=False
    )
    settings = {
        "MPF": Setting("MPF", **common),
        "GMPF, 1 iteration": Setting("GMPF", **common),
        "GMPF, 5 iterations": Setting("GMPF", n_gibbs=5, **common),
        DEFAULT: Setting(DEFAULT, **common),
    }
    found, steps = run_all(settings, arguments), np.arange(4, 50, 5)
    print(
        "\nTable 4. Three to five dipoles: number, and OSPA in mm, lost runs left out"
    )
    layout = dict(width=6, label_width=28)
    print_row("time k", *(steps + 1), "lost", **layout)
    print_row("True", *CHANGING.sum(0)[steps], **layout)
    print_row("ROIs", *found["MPF"]["rois"].mean(0)[steps], **layout)
    for label, outcome in found.items():
        print_row(f"{label}: number", *outcome["number"].mean(0)[steps], **layout)
        print_row(
            f"{label}: OSPA",
            *kept_mean(outcome, "ospa")[steps],
            lost(outcome),
            **layout,
        )
    return found


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument(
        "--quick", action="store_true", help="2 repeats, few particles"
    )
    options.add_argument("--repeats", type=int, help="default: 30")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--n-jobs", type=int, default=2)
    options.add_argument(
        "--out", type=Path, default="benchmark-output", help="for figures"
    )
    arguments = options.parse_args()
    arguments.repeats = arguments.repeats or (2 if arguments.quick else 30)
    outcomes = [
        table(arguments) for table in (head_models, five_known, three_unknown, changing)
    ]
    draw_figures(*outcomes, CHANGING.sum(0), arguments.out)
    print(f"\nThe figures are in {arguments.out}")
