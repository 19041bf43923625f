"""Rerun the four tables and the figures of Chen, Särkkä and Godsill."""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import paper_figures as figures
from common import print_row
from paper_runs import CHANGING, DEFAULT, FILTERS, MODELS, Setting, run_all
from scipy.stats import sem


def kept_mean(outcome, key):
    """Average over the runs that did not lose track, as the paper does."""
    values = outcome[key][~outcome["lost"]]
    return values.mean(0) if len(values) else np.full(values.shape[1:], np.nan)[()]


def lost(outcome):
    return f"{100 * outcome['lost'].mean():.0f} %"


def published(found):
    return {label: outcome for label, outcome in found.items() if label != DEFAULT}


def head_models(arguments):
    counts = (500, 2000) if arguments.quick else (2000, 5000, 10000)
    more = () if arguments.quick else (14000, 18000)
    pairs, own, n = list(product(MODELS, MODELS)), ("C", "C"), counts[-1]
    settings = {
        (f"{method}/{count}", pair): Setting(method, count, *pair)
        for count, method, pair in product(counts, FILTERS, pairs)
        if count == n or pair == own or arguments.all_pairs
    }
    settings |= {(f"GMPF/{count}", own): Setting("GMPF", count) for count in more}
    settings[f"GMPF/{n}, 5 iterations", own] = Setting("GMPF", n, n_gibbs=5)
    settings |= {
        (DEFAULT, (truth, "C")): Setting(DEFAULT, truth=truth) for truth in MODELS
    }
    found, layout = run_all(settings, arguments), dict(width=7, label_width=25)
    for title, measure in [
        ("RMSE in mm, all runs", lambda outcome: outcome["rmse"].mean()),
        ("RMSE in mm, median run", lambda outcome: np.median(outcome["rmse"])),
        ("RMSE in mm, standard error", lambda outcome: sem(outcome["rmse"])),
        ("RMSE in mm, lost runs left out", lambda outcome: kept_mean(outcome, "rmse")),
        ("lost runs", lost),
    ]:
        print(f"\nTable 1. Three known dipoles: {title}")
        print_row("true/assumed model", *map("/".join, pairs), **layout)
        for row in dict.fromkeys(row for row, _ in found):
            cells = [
                measure(found[row, p]) if (row, p) in found else "-" for p in pairs
            ]
            print_row(row, *cells, **layout)
    if "GMPF" in arguments.methods:
        curve = {count: found[f"GMPF/{count}", own] for count in (*counts, *more)}
        figures.save(figures.particles(curve, curve[n]), "particles", arguments.out)


def five_known(arguments):
    n = 2000 if arguments.quick else 10000
    settings = {
        "MPF": Setting("MPF", n, n_sources=5),
        "GMPF, 1 iteration": Setting("GMPF", n, n_sources=5),
        "GMPF, 5 iterations": Setting("GMPF", n, n_sources=5, n_gibbs=5),
        DEFAULT: Setting(DEFAULT, n_sources=5),
    }
    found = run_all(settings, arguments)
    print(f"\nTable 2. Five known dipoles, {n} particles: RMSE in mm, all runs")
    titles = "mean", "not lost", "lost", "time (s)", "run RMSE", "median"
    print_row("dipole", 1, 2, 3, 4, 5, *titles, label_width=19)
    for method, outcome in found.items():
        errors, kept = outcome["by_source"], kept_mean(outcome, "by_source").mean()
        cells = (
            *errors.mean(0),
            errors.mean(),
            kept,
            lost(outcome),
            outcome["seconds"].mean(),
            outcome["rmse"].mean(),
            np.median(outcome["rmse"]),
        )
        print_row(method, *cells, label_width=19)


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
    if shown := published(found):
        figures.save(figures.histograms(shown), "numbers", arguments.out)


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
    if "MPF" in found:
        print_row("ROIs", *found["MPF"]["rois"].mean(0)[steps], **layout)
    for label, outcome in found.items():
        print_row(f"{label}: number", *outcome["number"].mean(0)[steps], **layout)
        print_row(
            f"{label}: OSPA",
            *kept_mean(outcome, "ospa")[steps],
            lost(outcome),
            **layout,
        )
    if shown := published(found):
        fig = figures.over_time(shown, CHANGING.sum(0))
        figures.save(fig, "changing", arguments.out)


TABLES = {1: head_models, 2: five_known, 3: three_unknown, 4: changing}

if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument(
        "--quick", action="store_true", help="2 repeats, few particles"
    )
    options.add_argument(
        "--tables", nargs="+", type=int, choices=TABLES, default=list(TABLES)
    )
    methods = [*FILTERS, DEFAULT]
    options.add_argument("--methods", nargs="+", choices=methods, default=methods)
    options.add_argument(
        "--all-pairs", action="store_true", help="of head models, at each count"
    )
    options.add_argument("--repeats", type=int, help="default: 30")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--n-jobs", type=int, default=2)
    options.add_argument(
        "--out", type=Path, default="benchmark-output", help="for figures"
    )
    arguments = options.parse_args()
    arguments.repeats = arguments.repeats or (2 if arguments.quick else 30)
    for table in arguments.tables:
        TABLES[table](arguments)
