"""The report's figures. No name from a recording is drawn, so none is ever read as markup."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from kf_nav.core.settings import PARAMETERS
from kf_nav.filters import diagnose
from kf_nav.offline.report.evidence import ELLIPSE_95, Errors, Evidence
from kf_nav.offline.summary import horizontal_sigma

ESTIMATE, FIX, OUTLIER, OUTAGE, TRUTH = "#0b63b6", "#9aa3ab", "#c62828", "#ef8f00", "#1b1f23"
STYLE = {
    "font.size": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
}
_WIDTH = 9.0  # inches
_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 3}


def _figure(height: float, rows: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(_WIDTH, height), constrained_layout=True)
    return figure, list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])


def _over_time(evidence: Evidence, labels: list[str], height: float = 1.6) -> tuple[Figure, list[Axes]]:
    """Axes on one time scale, with the outages shaded."""
    figure, all_axes = _figure(0.6 + height * len(labels), len(labels))
    for axes, label in zip(all_axes, labels, strict=True):
        axes.set_ylabel(label)
        axes.set_xmargin(0)
        spans = [(start, end - start) for start, end in evidence.outages]
        axes.broken_barh(
            spans, (0, 1), transform=axes.get_xaxis_transform(), color=OUTAGE, alpha=0.15, linewidth=0
        )
    all_axes[-1].set_xlabel("time from the start, s")
    return figure, all_axes


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=7, borderaxespad=0.2, columnspacing=1.2)


def _core_limits(axes: Axes, values: np.ndarray, least: float) -> None:
    """Fit the scale to the bulk of `values`, so that the start and a few spikes do not flatten the rest."""
    low, high = np.percentile(values, [2, 98])
    margin = max(0.5 * (high - low), least)
    axes.set_ylim(low - margin, high + margin)


def track(evidence: Evidence) -> Figure:
    figure, (axes,) = _figure(5.6)
    east, north = evidence.track["east"], evidence.track["north"]
    axes.plot(*evidence.fixes[~evidence.down_weighted].T, color=FIX, label="fixes", **_DOTS)
    if evidence.errors:
        axes.plot(*evidence.errors.truth.T, "--", color=TRUTH, linewidth=0.8, label="truth", zorder=4)
    axes.plot(east, north, color=ESTIMATE, linewidth=1.6, label="estimate")
    blind = np.zeros(len(east), bool)
    for start, end in evidence.outages:
        blind |= (evidence.t > start) & (evidence.t < end)
    if blind.any():
        axes.plot(np.where(blind, east, np.nan), north, color=OUTAGE, linewidth=2.2, label="outage")
    if evidence.down_weighted.any():
        outliers = evidence.fixes[evidence.down_weighted].T
        axes.plot(
            *outliers, "x", color=OUTLIER, markersize=4, label="down-weighted", scalex=False, scaley=False
        )
    for index, row in enumerate(np.unique(np.linspace(0, len(east) - 1, 25).astype(int))):
        ee, en, nn = (evidence.track[name][row] for name in ("var_east", "cov_east_north", "var_north"))
        variances, directions = np.linalg.eigh([[ee, en], [en, nn]])
        width, height = 2 * np.sqrt(ELLIPSE_95 * np.abs(variances))
        angle = float(np.degrees(np.arctan2(directions[1, 0], directions[0, 0])))
        ellipse = Ellipse((east[row], north[row]), width, height, angle=angle, color=ESTIMATE, alpha=0.12)
        ellipse.set_label("_" if index else "95% ellipse")
        axes.add_patch(ellipse)
    axes.plot(east[0], north[0], "o", color=TRUTH, markerfacecolor="white", label="start", zorder=5)
    axes.set(xlabel="east, m", ylabel="north, m")
    axes.set_aspect("equal", "datalim")
    _legend(axes)
    return figure


def accuracy(evidence: Evidence) -> Figure:
    figure, (position, heading) = _over_time(evidence, ["horizontal sigma, m", "heading sigma, °"])
    position.plot(evidence.t, horizontal_sigma(evidence.track), color=ESTIMATE)
    position.set_ylim(bottom=0)
    heading.semilogy(evidence.t, np.degrees(np.sqrt(evidence.track["var_yaw"])), color=ESTIMATE)
    heading.yaxis.set_major_formatter("{x:g}")
    return figure


def innovations(evidence: Evidence) -> Figure:
    figure, all_axes = _over_time(evidence, ["east, m", "north, m"])
    values = np.array([record.innovation for record in evidence.records])
    bounds = 1.96 * np.array([record.sigma for record in evidence.records])
    t, odd = evidence.fix_t, evidence.down_weighted
    for axes, value, bound in zip(all_axes, values.T, bounds.T, strict=True):
        axes.fill_between(t, -bound, bound, color=ESTIMATE, alpha=0.15, linewidth=0, label="95% bounds")
        axes.plot(t[~odd], value[~odd], color=ESTIMATE, label="fix minus prediction", **_DOTS)
        _core_limits(axes, np.concatenate([value, bound, -bound]), 1e-3)
        axes.plot(
            t[odd], value[odd].clip(*axes.get_ylim()), "x", color=OUTLIER, markersize=4, label="down-weighted"
        )
    _legend(all_axes[0])
    return figure


def whiteness(evidence: Evidence) -> Figure:
    figure, (axes,) = _figure(2.2)
    sound = evidence.whitened[~evidence.down_weighted]
    correlations = diagnose(sound, lags=min(20, len(sound) // 4)).autocorrelation
    lags = np.arange(1, len(correlations) + 1)
    bound = 1.96 / np.sqrt(len(sound))
    axes.axhspan(-bound, bound, color=ESTIMATE, alpha=0.15, linewidth=0, label="95% bounds for white noise")
    axes.bar(lags - 0.15, correlations[:, 0], 0.3, color=ESTIMATE, label="east")
    axes.bar(lags + 0.15, correlations[:, 1], 0.3, color=FIX, label="north")
    axes.set(xlabel="fixes apart", ylabel="autocorrelation", xticks=lags)
    _legend(axes)
    return figure


def calibration(evidence: Evidence) -> Figure:
    names = list(dict.fromkeys(name for record in evidence.records for name in record.calibration))
    units = [PARAMETERS[name].unit if name in PARAMETERS else "" for name in names]
    labels = [f"{name}\n{unit}".strip() for name, unit in zip(names, units, strict=True)]
    figure, all_axes = _over_time(evidence, labels, height=1.3)
    for axes, name in zip(all_axes, names, strict=True):
        value, sigma = np.array(
            [record.calibration.get(name, (np.nan, np.nan)) for record in evidence.records]
        ).T
        axes.fill_between(
            evidence.fix_t, value - 2 * sigma, value + 2 * sigma, color=ESTIMATE, alpha=0.15, linewidth=0
        )
        axes.plot(evidence.fix_t, value, color=ESTIMATE)
        _core_limits(axes, value[~np.isnan(value)], 3 * float(np.nanmedian(sigma)) + 1e-6)
    return figure


def relief(evidence: Evidence) -> Figure:
    figure, all_axes = _over_time(evidence, ["altitude, m", "roll, °", "pitch, °"], height=1.3)
    for axes, name, unit in zip(all_axes, ("alt", "roll", "pitch"), (1.0, *np.degrees([1, 1])), strict=True):
        value, reach = evidence.track[name] * unit, 2 * np.sqrt(evidence.track[f"var_{name}"]) * unit
        axes.fill_between(evidence.t, value - reach, value + reach, color=ESTIMATE, alpha=0.15, linewidth=0)
        axes.plot(evidence.t, value, color=ESTIMATE)
    return figure


def against_truth(evidence: Evidence, errors: Errors) -> Figure:
    figure, (axes,) = _over_time(evidence, ["error, m"], height=2.4)
    axes.fill_between(errors.t, errors.bound, color=ESTIMATE, alpha=0.15, linewidth=0, label="95% bound")
    axes.plot(errors.fix_t, errors.fixes, color=FIX, label="fixes", **_DOTS)
    axes.plot(errors.t, errors.estimate, color=ESTIMATE, label="estimate")
    axes.set_ylim(0, max(1.05 * errors.estimate.max(), 1.5 * float(np.percentile(errors.bound, 90))))
    _legend(axes)
    return figure
