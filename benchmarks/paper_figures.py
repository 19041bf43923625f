"""The figures of benchmarks/paper.py."""

import numpy as np
from matplotlib.figure import Figure

STEPS = np.arange(1, 51)


def save(fig, name, folder):
    folder.mkdir(parents=True, exist_ok=True)
    fig.savefig(path := folder / f"paper_{name}.png", dpi=90)
    print(f"The figure is {path}")


def particles(by_count, adaptive):
    fig = Figure((10, 3.6), layout="constrained")
    left, right = fig.subplots(1, 2)
    errors = np.array([outcome["rmse"] for outcome in by_count.values()])
    left.plot(list(by_count), errors.mean(1), "o-", label="mean")
    left.plot(list(by_count), np.median(errors, axis=1), "s--", label="median")
    left.set(
        title="Three known dipoles, GMPF, C/C", xlabel="Particles", ylabel="RMSE (mm)"
    )
    left.set_ylim(0)
    left.legend()
    right.plot(STEPS, adaptive["particles"].T, color="0.8", linewidth=0.6)
    right.plot(
        STEPS, adaptive["particles"].mean(0), color="k", label="mean of the runs"
    )
    right.set(
        title="Three known dipoles, GMPF",
        xlabel="Time step",
        ylabel="Particles per dipole",
    )
    right.set_ylim(0)
    right.legend()
    return fig


def histograms(unknown):
    fig = Figure((10, 2.6), layout="constrained")
    axes = fig.subplots(1, len(unknown), sharey=True, squeeze=False)[0]
    for ax, (label, outcome) in zip(axes, unknown.items(), strict=True):
        ax.hist(
            outcome["number"].ravel(), np.arange(11) - 0.5, density=True, rwidth=0.8
        )
        ax.set(title=label, xticks=range(1, 10, 2))
    axes[0].set_ylabel("Share of samples")
    fig.supxlabel("Estimated number of dipoles (true: 3)", fontsize="medium")
    return fig


def over_time(changing, true_number):
    fig = Figure((10, 3.8), layout="constrained")
    left, right = fig.subplots(1, 2)
    left.step(
        STEPS, true_number, "k", where="mid", linewidth=3, alpha=0.3, label="True"
    )
    for label, outcome in changing.items():
        left.plot(
            STEPS,
            outcome["number"].mean(0),
            label="MPF (= ROIs)" if label == "MPF" else label,
        )
        right.plot(STEPS, outcome["ospa"].mean(0))
    left.set(xlabel="Time step", ylabel="Mean number of dipoles")
    right.set(xlabel="Time step", ylabel="Mean OSPA of all runs (mm)", ylim=(0, 20))
    fig.legend(loc="outside upper center", ncols=5, frameon=False)
    return fig
