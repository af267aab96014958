import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, LocalBias
from qiskit_lbcs.visualization import plot_bases, plot_bias, plot_convergence, plot_shots

pyplot.switch_backend("agg")
pytestmark = pytest.mark.filterwarnings("error:constrained_layout")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def joint_bias(width):
    rng = np.random.default_rng(width)
    terms = [
        ("".join(rng.choice(list("XYZ"), 3)), rng.choice(width, 3, replace=False), rng.normal())
        for _ in range(40)
    ]
    return BiasOptimizer().optimize(SparsePauliOp.from_sparse_list(terms, width))


def measure(shots, observable="X"):
    circuit = QuantumCircuit(1)
    circuit.ry(1.0, 0)
    return LBCSEstimator(shots=shots, seed=shots).run([(circuit, observable)]).result()[0]


def stacks(ax, part):
    """Return one dimension of the stacked bars, with a row for each qubit."""
    return np.array([[getattr(bar, f"get_{part}")() for bar in bars] for bars in ax.containers]).T


def assert_legible(figure):
    """Check that the texts inside the axes are on the page and clear of each other."""
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    for index, box in enumerate(boxes):
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert not box.count_overlaps(boxes[index + 1 :])


@pytest.mark.parametrize("width", [1, 4, 40])
def test_a_local_bias_is_stacked_by_qubit(width):
    table = np.random.default_rng(width).dirichlet(np.ones(3), width)
    (ax,) = plot_bias(LocalBias(table)).axes
    assert [bars.get_label() for bars in ax.containers] == ["X", "Y", "Z"]
    np.testing.assert_allclose(stacks(ax, "height"), table)
    np.testing.assert_allclose(stacks(ax, "y") + table, table.cumsum(axis=1))
    np.testing.assert_allclose(stacks(ax, "center")[0, :, 0], range(width), atol=1e-12)


def test_a_joint_bias_is_drawn_as_its_marginals():
    bias = BiasOptimizer().optimize({"XY": 1.0, "ZZ": 3.0})
    expected = [[0, 0.25, 0.75], [0.25, 0, 0.75]]
    np.testing.assert_allclose(stacks(plot_bias(bias).axes[0], "height"), expected, atol=0.005)


@pytest.mark.parametrize(("width", "top"), [(4, 1), (4, 100), (40, 5)])
def test_each_basis_reads_as_its_label_beside_its_share(width, top):
    bias = joint_bias(width)
    figure = plot_bases(bias, top=top)
    (ax,) = figure.axes
    cells = sorted((*t.get_position(), t.get_text()) for t in ax.texts if len(t.get_text()) == 1)
    assert len(cells) == width * len(bias.bases[:top])
    for row, basis in enumerate(bias.bases[:top]):
        assert "".join(letter for _, y, letter in cells if y == row) == basis
    assert ax.get_xticks()[0] == cells[-1][0]
    assert ax.get_xticklabels()[0].get_text() == "0"

    drawn = [bar.get_width() for bar in ax.containers[0]]
    np.testing.assert_allclose(drawn[:top], bias.shares[:top])
    assert sum(drawn) == pytest.approx(1)
    more = [text.get_text() for text in ax.texts if text.get_text().endswith("more")]
    assert more == ([f"{len(bias.bases) - top} more"] if top < len(bias.bases) else [])
    assert_legible(figure)


def test_wide_bases_are_told_by_the_colours_of_a_legend():
    bias = joint_bias(70)
    figure = plot_bases(bias, top=3)
    figure.canvas.draw()
    (ax,) = figure.axes
    keys = {to_hex(key.get_facecolor()): key.get_label() for key in ax.get_legend().legend_handles}
    letters = np.reshape([keys[to_hex(c)] for c in ax.collections[0].get_facecolor()], (3, 70))
    assert tuple("".join(row[::-1]) for row in letters) == bias.bases[:3]


def test_an_orbital_bias_shows_how_far_each_orbital_is_mixed():
    """Hopping between two orbitals is measured in their sum and difference."""
    hopping = {"IIXX": 0.5, "IIYY": 0.5, "XXII": 0.5, "YYII": 0.5}
    bias = BiasOptimizer(method="orbital").optimize(hopping)
    (bars,), (rows,) = plot_bias(bias).axes, plot_bases(bias).axes
    assert [bar.get_height() for bar in bars.containers[0]] == pytest.approx([0.5, 0.5])
    assert rows.collections[0].get_array().ravel().tolist() == pytest.approx([0.5, 0.5])
    assert bars.get_xlabel() == rows.get_xlabel() == "Orbital"


def test_shots_are_labelled_dots_in_the_given_order():
    shots = {"l1": 1.703e9, "local": 999_999, "joint": np.int64(12_345), "lucky": 7}
    figure = plot_shots(shots)
    (ax,) = figure.axes
    assert ax.get_xscale() == "log"
    assert ax.yaxis_inverted()
    assert ax.collections[0].get_offsets()[:, 0].tolist() == list(shots.values())
    assert [label.get_text() for label in ax.get_yticklabels()] == list(shots)
    assert [text.get_text() for text in ax.texts] == ["1.7 billion", "1 million", "12,300", "7"]
    assert ax.get_xlim()[0] < 7 and ax.get_xlim()[1] > 1.703e9
    colours = ax.collections[0].get_facecolor().tolist()
    assert [a == b for a, b in pairwise(colours)] == [True, True, False]
    assert_legible(figure)


def test_estimates_are_sorted_by_shots_in_a_band_of_two_standard_errors():
    results = {shots: measure(shots) for shots in (3000, 100, 500)}
    (ax,) = plot_convergence(iter(results.values()), exact=np.sin(1.0)).axes
    curve, exact = ax.lines
    assert ax.get_xscale() == "log"
    assert list(curve.get_xdata()) == [100, 500, 3000]
    assert list(exact.get_ydata()) == [np.sin(1.0)] * 2
    corners = ax.collections[0].get_paths()[0].vertices
    for shots, value in curve.get_xydata():
        data = results[shots].data
        assert value == data.evs
        edges = np.unique(corners[corners[:, 0] == shots, 1])
        np.testing.assert_allclose(edges, [value - 2 * data.stds, value + 2 * data.stds])


def test_two_curves_on_one_axes_differ_in_colour():
    results = [measure(100), measure(200)]
    (ax,) = plot_convergence(results, label="first").axes
    plot_convergence(results, label="second", ax=ax)
    assert len({line.get_color() for line in ax.lines}) == 2
    assert [text.get_text().split()[0] for text in ax.get_legend().texts] == ["first", "second"]


@pytest.fixture(
    params=[
        (plot_bias, lambda: joint_bias(4)),
        (plot_bases, lambda: joint_bias(4)),
        (plot_shots, lambda: {"joint": 10}),
        (plot_convergence, lambda: [measure(100), measure(200)]),
    ],
    ids=lambda case: case[0].__name__,
)
def draw(request):
    plot, make = request.param
    data = make()
    return lambda **options: plot(data, **options)


def test_only_the_given_axes_are_drawn_on(draw):
    figure = pyplot.figure()
    given, other = figure.subfigures(1, 2)[0].subplots(2)
    assert draw(ax=given) is figure
    assert given.has_data() and not other.has_data()
    assert pyplot.get_fignums() == [figure.number]


def test_an_array_of_axes_is_refused(draw):
    with pytest.raises(TypeError, match="one matplotlib Axes, not ndarray"):
        draw(ax=pyplot.subplots(2)[1])


def test_missing_matplotlib_names_the_extra(draw, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install "qiskit-lbcs\[plot\]"'):
        draw()


def test_the_module_imports_without_matplotlib():
    code = "import sys; sys.modules['matplotlib'] = None; import qiskit_lbcs.visualization"
    subprocess.run([sys.executable, "-c", code], check=True)


def stock_result():
    return StatevectorEstimator().run([(QuantumCircuit(1), "Z")]).result()[0]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: plot_bias(BiasOptimizer()), TypeError, "not BiasOptimizer"),
        (lambda: plot_bias(BiasOptimizer(method="l1").optimize("X")), TypeError, "'local'"),
        (lambda: plot_bases(LocalBias([[0, 0, 1]])), TypeError, "use plot_bias"),
        (lambda: plot_bases(joint_bias(4), top=0), ValueError, "top is 0"),
        (lambda: plot_bases(joint_bias(4), top=2.5), ValueError, "top is 2.5"),
        (lambda: plot_shots([1, 2]), TypeError, "needs a mapping"),
        (lambda: plot_shots({}), ValueError, "at least one"),
        (lambda: plot_shots({"a": 1, "b": 0}), ValueError, "'b' are 0"),
        (lambda: plot_shots({"a": np.nan}), ValueError, "'a' are nan"),
        (lambda: plot_shots({"a": np.inf}), ValueError, "'a' are inf"),
        (lambda: plot_shots({"a": "10"}), ValueError, "'a' are '10'"),
        (lambda: plot_convergence([]), ValueError, "two or more results, not 0"),
        (lambda: plot_convergence(measure(100)), ValueError, "two or more results, not 1"),
        (lambda: plot_convergence([0.1, 0.2]), TypeError, r"Item 0 \(float\)"),
        (lambda: plot_convergence([measure(100), stock_result()]), TypeError, "Item 1"),
        (lambda: plot_convergence([measure(100, ["X", "Z"])]), ValueError, "has 2 values"),
        (lambda: plot_convergence([measure(100, "I")]), ValueError, "no shots"),
        (lambda: plot_convergence([measure(100)] * 2, exact=np.nan), ValueError, "exact is nan"),
    ],
)
def test_bad_input_is_refused_before_a_figure_is_opened(call, error, message):
    with pytest.raises(error, match=message):
        call()
    assert not pyplot.get_fignums()
