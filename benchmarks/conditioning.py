"""Plot each form's error in an ill-conditioned update, against 60-digit arithmetic.

    python benchmarks/conditioning.py [IMAGE]

P = I, H = [[1, 1, 1], [1, 1, 1 + δ]] and R = δ²I: two precise measurements of nearly the same thing.
"""

import sys
from pathlib import Path

import mpmath
import numpy as np
from matplotlib.figure import Figure

from kf_nav.filters import KalmanFilter, LinearSensor

IMAGE = Path(__file__).resolve().parents[1] / "docs" / "img" / "conditioning.png"
EXPONENTS = np.arange(1, 14.1, 0.5)
TABLE = [4, 6, 8, 10]
STYLES = {
    "sqrt_qr": ("#0072B2", "o"),
    "sqrt_joseph": ("#56B4E9", "s"),
    "standard": ("#D55E00", "^"),
    "joseph": ("#E69F00", "v"),
    "information": ("#009E73", "D"),
    "sequential": ("#CC79A7", "P"),
}


def relative_error(form: str, delta: float) -> float:
    """Of the updated covariance, in the Frobenius norm. NaN if the form refuses the update as singular."""
    with mpmath.workdps(60):
        rows = mpmath.matrix([[1, 1, 1], [1, 1, 1 + mpmath.mpf(delta)]]) / delta
        exact = np.array(((mpmath.eye(3) + rows.T * rows) ** -1).tolist(), dtype=float)
    kalman = KalmanFilter(np.zeros(3), np.eye(3), form=form)
    try:
        kalman.update(LinearSensor([[1, 1, 1], [1, 1, 1 + delta]], delta**2 * np.eye(2)), [0, 0])
    except np.linalg.LinAlgError:
        return np.nan
    return float(np.linalg.norm(kalman.covariance - exact) / np.linalg.norm(exact))


def main() -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    refusals, axes = figure.subplots(2, sharex=True, height_ratios=[1, 5])
    deltas = 10.0**-EXPONENTS
    print(f"{'δ':12}" + "".join(f"{10.0**-exponent:>10.0e}" for exponent in TABLE))
    refusing: list[str] = []
    for form, (colour, marker) in STYLES.items():
        errors = np.array([relative_error(form, float(delta)) for delta in deltas])
        style = {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1.2}
        axes.loglog(deltas, errors, label=form, zorder=3 if form == "sqrt_qr" else 2, **style)
        if (refused := deltas[np.isnan(errors)]).size:
            refusals.plot(refused, np.full(len(refused), len(refusing)), linestyle="none", **style)
            refusing.append(form)
        cells = [
            "refused" if np.isnan(error) else f"{error:.0e}" for error in errors[np.isin(EXPONENTS, TABLE)]
        ]
        print(f"{form:12}" + "".join(f"{cell:>10}" for cell in cells))
    refusals.set(yticks=range(len(refusing)), yticklabels=refusing, ylim=(len(refusing) - 0.3, -0.7))
    refusals.set_title("Update refused as singular", loc="left", fontsize=10)
    axes.set(xlabel="δ (harder to the right)", ylabel="relative error of the updated covariance")
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else IMAGE, dpi=100)


if __name__ == "__main__":
    main()
