"""Pictures of biases, costs and estimates. They need matplotlib, which is imported on use.

Each function draws on ``ax``, or else on a new pyplot figure, and returns the figure.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, cast

import numpy as np
from qiskit.primitives import PubResult

from qiskit_lbcs import JointBias, LocalBias, OrbitalBias

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

__all__ = ["plot_bases", "plot_bias", "plot_convergence", "plot_shots"]

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
_BLUE, _ORANGE, _SKY, _GREEN = "#0072B2", "#E69F00", "#56B4E9", "#009E73"
_VERMILION, _PURPLE, _GREY = "#D55E00", "#CC79A7", "#999999"
_LETTER_COLOURS = {"X": _ORANGE, "Y": _SKY, "Z": _BLUE}
_SERIES_COLOURS = (_BLUE, _VERMILION, _GREEN, _PURPLE, _ORANGE, _SKY)
_MOST_LETTERED_QUBITS = 48


def plot_bias(bias: LocalBias | JointBias | OrbitalBias, *, ax: Axes | None = None) -> Figure:
    """Draw, for each qubit, the chances that a shot measures it in X, Y and Z, as a stacked bar.

    For a joint bias these are the marginals. :func:`plot_bases` shows its whole bases. For an
    orbital bias, each orbital's bar is split into what the rotations keep of it and what they mix.

    Raises:
        TypeError: If the bias is not local, joint or orbital.
        ImportError: If matplotlib is missing.
    """
    colours, labels = _LETTER_COLOURS, {"xlabel": "Qubit", "ylabel": "Probability"}
    if isinstance(bias, LocalBias):
        chances = bias.probabilities
    elif isinstance(bias, OrbitalBias):
        mixed = bias.shares @ _mixing(bias)
        chances, colours = np.column_stack([mixed, 1 - mixed]), {"Mixed": _ORANGE, "Kept": _BLUE}
        labels = {"xlabel": "Orbital", "ylabel": "Weight"}
    elif isinstance(bias, JointBias):
        letters = _letters(bias.bases)
        chances = np.stack([bias.shares @ (letters == k) for k in range(3)], axis=1)
    else:
        raise TypeError(
            f"plot_bias needs a LocalBias, JointBias or OrbitalBias, not {type(bias).__name__}. "
            "Optimise with the method 'joint', 'orbital', 'local' or 'uniform'."
        )
    width = len(chances)
    ax = _axes(ax, min(3.5 + 0.2 * width, 10), 3)
    bottoms = chances.cumsum(axis=1) - chances
    for k, (letter, colour) in enumerate(colours.items()):
        ax.bar(range(width), chances[:, k], bottom=bottoms[:, k], color=colour, label=letter)
    ax.set(**labels, xlim=(-0.6, width - 0.4), ylim=(0, 1))
    ax.set_xticks(_qubit_ticks(width))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, reverse=True)
    return _finish(ax)


def plot_bases(bias: JointBias | OrbitalBias, *, top: int = 15, ax: Axes | None = None) -> Figure:
    """Draw a joint bias's bases as rows of letters, each beside its share of the shots.

    Qubit 0 is on the right, as in ``bias.bases``. An orbital bias has a cell for each orbital,
    which is the darker the more that basis mixes it with others.

    Args:
        bias: The joint or orbital bias.
        top: How many bases to show, from the largest share down. The rest share one last bar.
        ax: The axes to draw on.

    Raises:
        TypeError: If the bias is neither joint nor orbital.
        ValueError: If ``top`` is not a positive whole number.
        ImportError: If matplotlib is missing.
    """
    if not isinstance(bias, JointBias | OrbitalBias):
        raise TypeError(
            f"plot_bases needs a JointBias or OrbitalBias, not {type(bias).__name__}. Get one from "
            "BiasOptimizer().optimize(observable), or use plot_bias for a LocalBias."
        )
    if not isinstance(top, Integral) or top < 1:
        raise ValueError(f"top is {top!r}. Give the number of bases to show, 1 or more.")
    order = np.argsort(-bias.shares, kind="stable")
    shown, rest = np.split(bias.shares[order], [top])
    shares = [*shown, rest.sum()] if len(rest) else list(shown)
    grid_inches = float(np.clip(0.22 * bias.num_qubits, 1.2, 7.5))
    ax = _axes(ax, grid_inches + 3, 0.9 + 0.24 * len(shares))
    # The x axis is in shares. The letters are left of zero, so that one Axes holds everything.
    inch = max(shares) / 2
    left, right = -(grid_inches + 0.1) * inch, -0.1 * inch
    if isinstance(bias, JointBias):
        _draw_letters(ax, _letters(bias.bases[:top]), left, right)
    else:
        _draw_cells(ax, _mixing(bias)[order[:top]], left, right, "Oranges", 1)
    if len(rest):
        ax.text((left + right) / 2, len(shown), f"{len(rest):,} more", ha="center", va="center")
    colours = [_GREEN] * len(shown) + [_GREY]
    bars = ax.barh(range(len(shares)), shares, color=colours)
    ax.bar_label(bars, [f"{100 * share:.3g}%" for share in shares], padding=2, fontsize="small")
    ax.text(0, -1, "Share of the shots", va="center")
    ax.set(ylabel="Basis", yticks=[], xlim=(left, 2.7 * inch), ylim=(len(shares) - 0.5, -1.5))
    column = "Qubit" if isinstance(bias, JointBias) else "Orbital"
    ax.set_xlabel(column, x=grid_inches / (grid_inches + 2.8) / 2)
    ax.spines["bottom"].set_bounds(left, right)
    ax.spines["left"].set_visible(False)
    return _finish(ax)


def plot_shots(shots_by_method: Mapping[str, float], *, ax: Axes | None = None) -> Figure:
    """Draw the shots that each method needs, as labelled dots on a logarithmic scale.

    The dots keep the mapping's order, from the top down, and the least stands out in colour.
    The shots for a standard error ``e`` are ``bias.variance(observable, state) / e**2``.

    Raises:
        TypeError: If ``shots_by_method`` is not a mapping.
        ValueError: If it is empty, or some value is not a positive, finite number.
        ImportError: If matplotlib is missing.
    """
    if not isinstance(shots_by_method, Mapping):
        raise TypeError(
            "plot_shots needs a mapping from the names of methods to their shots, such as "
            f"{{'joint': 2e5, 'local': 6e6}}, not {type(shots_by_method).__name__}."
        )
    if not shots_by_method:
        raise ValueError("There is nothing to draw. Give the shots of at least one method.")
    for name, count in shots_by_method.items():
        if not isinstance(count, Real) or not 0 < float(count) < np.inf:
            raise ValueError(
                f"The shots of {name!r} are {count!r}. A logarithmic scale needs a positive, "
                "finite number for each method."
            )
    shots = np.array(list(shots_by_method.values()), dtype=float)
    ax = _axes(ax, 6.5, 1 + 0.36 * len(shots))
    colours = [_BLUE if count == shots.min() else _GREY for count in shots]
    ax.scatter(shots, range(len(shots)), s=70, c=colours, zorder=3)
    for row, count in enumerate(shots):
        ax.annotate(_in_words(count), (count, row), (8, 0), textcoords="offset points", va="center")
    ax.set_xscale("log")
    ax.set_yticks(range(len(shots)), [str(name) for name in shots_by_method])
    low, high = np.floor(np.log10(shots.min() / 2)), np.log10(shots.max())
    right = high + max(0.25 * (high - low), 0.3)  # Room for the last label.
    ax.set(xlabel="Shots", xlim=(10**low, 10**right), ylim=(len(shots) - 0.4, -0.6))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    return _finish(ax)


def plot_convergence(
    results: Iterable[PubResult],
    *,
    exact: float | None = None,
    label: str = "Estimate",
    ax: Axes | None = None,
) -> Figure:
    """Draw estimates of one value against their shots, in a band of two standard errors.

    Args:
        results: PUB results of ``LBCSEstimator``, each with one value: the same PUB at several
            precisions, say. Each is drawn at the shots that it spent itself.
        exact: The true value, if it is known, to draw as a dashed line.
        label: The name in the legend. To compare methods, draw each on the same ``ax``.
        ax: The axes to draw on.

    Raises:
        TypeError: If some item is not a PUB result of ``LBCSEstimator``.
        ValueError: If there are under two results, one has several values or no shots, or
            ``exact`` is not a finite, real number.
        ImportError: If matplotlib is missing.
    """
    results = list(results) if isinstance(results, Iterable) else [results]
    points = sorted(_read_point(result, index) for index, result in enumerate(results))
    if len(points) < 2:
        raise ValueError(
            f"A curve needs two or more results, not {len(points)}. Run one PUB at several "
            "precisions, and give all the results."
        )
    if exact is not None and not (isinstance(exact, Real) and np.isfinite(exact)):
        raise ValueError(f"exact is {exact!r}. Give a finite, real number, or None.")
    shots, values, stds = np.array(points).T
    ax = _axes(ax, 6.5, 3.5)
    colour = _SERIES_COLOURS[len(ax.collections) % len(_SERIES_COLOURS)]
    ax.fill_between(shots, values - 2 * stds, values + 2 * stds, color=colour, alpha=0.2, lw=0)
    ax.plot(shots, values, "o-", color=colour, markersize=4, label=f"{label} ± 2 standard errors")
    if exact is not None:
        ax.axhline(exact, color="black", linestyle="--", linewidth=1, label="Exact")
    ax.set(xscale="log", xlabel="Shots", ylabel="Expectation value")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(frameon=False)
    return _finish(ax)


def _read_point(result: PubResult, index: int) -> tuple[float, float, float]:
    """Return the shots, the value and the standard error of a result."""
    # Other estimators are refused because their "shots" are those of one group, not the total.
    if not isinstance(result, PubResult) or not hasattr(result, "records"):
        raise TypeError(
            f"Item {index} ({type(result).__name__}) is not a PUB result of LBCSEstimator. Give "
            "estimator.run(pubs).result(), or a list of its items."
        )
    if result.data.evs.size != 1:
        raise ValueError(
            f"Result {index} has {result.data.evs.size} values. Give PUBs with one observable and "
            "one parameter set each."
        )
    if not result.metadata["shots"]:
        raise ValueError(
            f"Result {index} took no shots, as its observable is a constant. Leave it out."
        )
    return result.metadata["shots"], result.data.evs.item(), result.data.stds.item()


def _letters(bases: tuple[str, ...]) -> np.ndarray:
    """Return 0, 1 or 2, for X, Y or Z, with a row for each basis and column ``i`` for qubit i."""
    codes = np.frombuffer("".join(bases).encode(), np.uint8).reshape(len(bases), -1)
    return codes[:, ::-1] - ord("X")


def _mixing(bias: OrbitalBias) -> np.ndarray:
    """Return, for each basis and orbital, the weight that lies outside its nearest rotated one."""
    return 1 - np.max(bias.rotations**2, axis=2)


def _draw_cells(
    ax: Axes, values: np.ndarray, left: float, right: float, colours: Colormap | str, most: float
) -> list[float]:
    """Draw a cell for each value, with column 0 at the right edge. Return the columns' centres."""
    rows, width = values.shape
    edges, ticks = np.linspace(right, left, width + 1), _qubit_ticks(width)
    centres = ((edges[:-1] + edges[1:]) / 2).tolist()
    ax.pcolormesh(
        edges,
        np.arange(rows + 1) - 0.5,
        values,
        cmap=colours,
        vmin=0,
        vmax=most,
        edgecolors="white" if width <= _MOST_LETTERED_QUBITS else "none",
        linewidth=0.5,
    )
    ax.set_xticks(centres[:: ticks.step], [str(column) for column in ticks], fontsize="small")
    return centres


def _draw_letters(ax: Axes, letters: np.ndarray, left: float, right: float) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours = ListedColormap(list(_LETTER_COLOURS.values()))
    centres = _draw_cells(ax, letters, left, right, colours, 2)
    if len(centres) <= _MOST_LETTERED_QUBITS:
        for (row, qubit), k in np.ndenumerate(letters):
            ink = "white" if k == 2 else "black"
            ax.text(centres[qubit], row, "XYZ"[k], ha="center", va="center", c=ink, size="small")
    else:
        keys = [Patch(color=colour, label=letter) for letter, colour in _LETTER_COLOURS.items()]
        ax.legend(handles=keys, loc="center right", bbox_to_anchor=(-0.03, 0.5), frameon=False)


def _qubit_ticks(width: int) -> range:
    return range(0, width, 1 if width <= 10 else 2 if width <= 20 else 5 * -(-width // 80))


def _in_words(count: float) -> str:
    """Return a count to three digits, as in ``12,300`` or ``4.56 million``."""
    count = float(f"{count:.3g}")
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if count >= size:
            return f"{count / size:,g} {word}"
    return f"{count:,g}"


def _axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return the caller's axes, or else those of a new figure of this size in inches."""
    try:
        from matplotlib import pyplot
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib. Install it with: pip install "qiskit-lbcs[plot]"'
        ) from error
    if ax is None:
        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. Give one of the axes "
            "that pyplot.subplots returns, or leave it out."
        )
    return ax


def _finish(ax: Axes) -> Figure:
    ax.spines[["top", "right"]].set_visible(False)
    return cast("Figure", ax.figure.figure)  # The root, if ax is in a subfigure.
