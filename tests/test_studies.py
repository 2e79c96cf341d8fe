"""The studies' verdicts can fail, and their saved outputs are those of `make paper`."""

from pathlib import Path

import nbformat
import pytest

from bicliquert.studies.claims import Claim, evaluate, full_size

NBS = Path(__file__).resolve().parents[1] / "nbs"


def outputs(name):
    cells = nbformat.read(NBS / f"{name}.ipynb", as_version=4).cells
    return [output for cell in cells for output in cell.get("outputs", [])]


def test_only_an_asserted_claim_raises(capsys):
    evaluate(Claim("Known to fail.", False, "1 > 2", asserted=False))
    assert capsys.readouterr().out.startswith("FAILS")
    with pytest.raises(AssertionError, match="not so: Second"):
        evaluate(Claim("First.", True, ""), Claim("Second.", False, ""))


@pytest.mark.parametrize(("value", "full"), [("1", True), ("0", False), ("", False)])
def test_the_variable_sets_the_size(value, full, monkeypatch):
    monkeypatch.setenv("BICLIQUERT_FULL_SIZE", value)
    assert full_size() is full


@pytest.mark.parametrize("name", ["formula_check", "random_graphs", "spatial"])
def test_saved_outputs_are_full_size_and_quiet(name):
    saved = outputs(f"studies/{name}")
    assert any(output.get("text", "").startswith("Full size.") for output in saved), "run `make paper`"
    assert not [output for output in saved if output.get("name") == "stderr"]


def test_the_explorers_are_saved_as_stills():
    kinds = [kind for output in outputs("widgets") for kind in output.get("data", {})]
    assert kinds.count("image/png") == 3
    assert not [kind for kind in kinds if "widget" in kind]
