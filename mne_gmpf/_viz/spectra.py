"""A rhythm's spectra, of the dipoles and of the sensors, and its ratios of power."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, NullFormatter

from .._record.colors import color
from .._record.record import Record, Rhythm
from .._typing import Array
from .fields import UNITS, channel_kinds

_SIDES = {"Data": "-", "Reference": "--"}


def draw_source_spectra(ax: Axes, rhythm: Rhythm) -> None:
    """Draw each dipole's spectrum in the data and in the reference."""
    for spectra, (name, style) in zip(
        rhythm.source_spectra, _SIDES.items(), strict=True
    ):
        ax.plot([], [], style, color="0.3", label=name)
        for k, spectrum in enumerate(_decibels(1e18 * spectra)):
            ax.plot(rhythm.frequencies[1:], spectrum, style, color=color(k), lw=1.2)
    _mark_band(ax, rhythm)
    ax.set(xlabel="Frequency (Hz)", ylabel="dB of nAm²/Hz")
    ax.legend(fontsize="small", frameon=False)


def draw_ratios(ax: Axes, rhythm: Rhythm) -> None:
    """Draw a bar for each dipole, up for a rise and down for a fall."""
    ratios = rhythm.power_ratio
    numbers = 1 + np.arange(len(ratios))
    hues = [color(k) for k in range(len(ratios))]
    bars = ax.bar(numbers, ratios - 1, 0.6, 1, color=hues)
    ax.bar_label(
        bars, [f"{ratio:.2g}" for ratio in ratios], fontsize="small", padding=3
    )
    top = max(np.exp(1.4 * np.abs(np.log(ratios)).max()), 2.2)
    ax.axhline(1, color="0.7", linewidth=0.8, zorder=0)
    ax.set(yscale="log", ylim=(1 / top, top), xlim=(0.2, len(ratios) + 0.8))
    ax.set(xticks=numbers, xlabel="Source", ylabel="Power over the reference's")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if top < 20 else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def draw_sensor_spectra(panels: list[Axes], record: Record, rhythm: Rhythm) -> None:
    """Fill three panels for each type of channel: data, reference and their ratio."""
    types, hertz = np.array(record.info.get_channel_types()), rhythm.frequencies[1:]
    for row, kind in enumerate(channel_kinds(record)):
        scale, unit = UNITS[kind]
        power = scale**2 * rhythm.sensor_spectra[:, types == kind]
        # the last line is the mean of the channels
        both = _decibels(np.hstack([power, power.mean(1, keepdims=True)]))
        curves = dict(zip(_SIDES, both, strict=True))
        curves["Data over reference"] = both[0] - both[1]
        three = panels[3 * row : 3 * row + 3]
        for ax, (title, values) in zip(three, curves.items(), strict=True):
            lines = [np.column_stack([hertz, channel]) for channel in values[:-1]]
            ax.add_collection(
                LineCollection(lines, color="0.5", lw=0.4, alpha=0.4, rasterized=True)
            )
            ax.plot(hertz, values[-1], color="k")
            ax.set_title("" if row else title)
            _mark_band(ax, rhythm)
            ax.tick_params(labelbottom=ax in panels[-3:])
        if len(finite := both[np.isfinite(both)]):
            for ax in three[:2]:
                ax.set_ylim(np.quantile(finite, 0.01) - 1, finite.max() + 1)
        three[0].set_ylabel(f"{kind}, dB of\n({unit})²/Hz")
        three[2].set_ylabel("dB")
        three[2].axhline(0, color="0.3", linewidth=0.8, linestyle=":")
    for ax in panels[-3:]:
        ax.set_xlabel("Frequency (Hz)")


def _decibels(spectra: Array) -> Array:
    """Convert all but 0 Hz, which detrending emptied. A flat channel has no line."""
    power = spectra[..., 1:]
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _mark_band(ax: Axes, rhythm: Rhythm) -> None:
    ax.axvspan(*rhythm.band, color="#f6edcf", linewidth=0, zorder=0)
    ax.set_xlim(0, max(rhythm.frequencies[-1], rhythm.band[1]))
