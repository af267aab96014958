"""The pages on the command and on molecules show what the code does."""

import re
from pathlib import Path

import pytest
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs.chemistry import build_problem, mp2_circuit

COMMAND, CHEMISTRY = (
    (Path(__file__).parents[2] / "docs" / name).read_text(encoding="utf-8")
    for name in ("command.md", "chemistry.md")
)
EXAMPLES = dict(re.findall(r"```console\n\$ qiskit-lbcs (.*?)\n(.*?)```", COMMAND, re.S))
NUMBER = r" +(-?\d[\d,.]*)"


def words(text):
    return re.sub(NUMBER + "(?: (?:s|min|h|days)$)?", " #", text, flags=re.M)


def figures(text):
    """The first number in each row of the table, by the row's label."""
    rows = re.findall(rf"^([A-Za-z][\w -]*?){NUMBER}", text.partition("\n\n")[2], re.M)
    return {label: float(number.replace(",", "")) for label, number in rows}


@pytest.mark.parametrize("arguments", EXAMPLES)
def test_outputs_are_the_commands_within_their_errors(run, arguments):
    status, output, _ = run(*arguments.split())
    assert status == 0
    assert output.splitlines()[0] == EXAMPLES[arguments].splitlines()[0]
    assert words(output) == words(EXAMPLES[arguments])
    found, shown = figures(output), figures(EXAMPLES[arguments])
    assert len(shown) >= 5
    std = shown.get("Standard error")
    tolerances = {
        "Energy": {"abs": std and 4.5 * 2**0.5 * std},
        "Raw energy": {"abs": 0.01},  # It depends on the qubits that the transpiler picks.
        "Systematic error": {"abs": std},
        "Exact energy": {"abs": 2e-6},
        "Hartree-Fock": {"abs": 2e-6},
    }
    for label, value in shown.items():  # Counts of shots vary with the plan.
        assert found[label] == pytest.approx(value, **tolerances.get(label, {"rel": 0.35})), label
    if "Raw energy" in found:
        errors = [abs(found[key] - found["Exact energy"]) for key in ("Energy", "Raw energy")]
        assert errors[0] < 0.004 < errors[1]


def test_every_option_and_key_is_listed(run, run_json):
    options = set(re.findall(r"--[a-z-]+", run("--help")[1])) - {"--help"}
    assert options == set(re.findall(r"^\| `(--[a-z-]+)", COMMAND, re.M))
    keys = {*run_json("H2", "--mitigate", "gates", "--shots", 5000), *run_json("H2", "--compare")}
    assert keys <= set(re.findall(r"`(\w+)`", COMMAND.partition("## JSON")[2]))


def test_the_python_examples_run():
    scope = {}
    exec("".join(re.findall(r"```python\n(.*?)```", CHEMISTRY, re.S)), scope)
    assert scope["total"] == pytest.approx(scope["problem"].reference_energy, abs=0.04)
    assert scope["found"].one.trace() == pytest.approx(4, abs=0.2)


def test_the_counts_of_gates():
    counts, gates = (
        re.search(rf"^\| {label} \| (.*) \|$", CHEMISTRY, re.M)[1].split(" | ")
        for label in ("Excitations", "Two-qubit gates")
    )
    source = build_problem("LiH"), JordanWignerMapper()
    for count, expected in zip(counts, gates, strict=True):
        circuit = mp2_circuit(*source, excitations=None if count == "all" else int(count))
        assert circuit.num_nonlocal_gates() == int(expected)
