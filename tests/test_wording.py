"""Messages name keywords in Python and flags at a shell, and a user's own text stays as it is in both."""

import ast
import json
import re
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import bicliquert as bq
from bicliquert import cli
from bicliquert.cli.wording import PHRASES, WITHOUT_IDS, in_flags
from bicliquert.core.spelling import spell

ROOT = Path(bq.__file__).parent
FOLDERS = (
    "files",
    "experiments",
    "estimation",
    "conditioning",
)  # Whose messages a command can nearly all reach


@cache
def strings(path):
    """The string literals of a module, less its docstrings: those that are passed to `spell`, and the rest."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    calls = [node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "spell"]
    inside = {node for call in calls for node in ast.walk(call)}
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = [node for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    marked = [node.value for node in texts if node in inside]
    return marked, [node.value for node in texts if node not in inside and node not in docstrings]


def test_the_phrases_are_those_that_the_library_marks():
    marked = {text for path in ROOT.glob("*/*.py") for text in strings(path)[0]}
    assert set(PHRASES) | set(WITHOUT_IDS) <= marked | {"header=False"}
    assert not [text for text in marked if " " in text and in_flags(text, has_ids=False) == text]


def test_no_message_names_a_keyword_unmarked():
    for path in (path for folder in FOLDERS for path in (ROOT / folder).glob("*.py")):
        for text in strings(path)[1]:
            unmarked = [name for name in re.findall(r"(?<![\w(])([a-z_]+)=", text) if in_flags(name) != name]
            assert not unmarked or " " not in text, (path.name, text)


@pytest.mark.parametrize(
    "name", ["blocks=", "header=False", "it's weights=", "z treats", "{name}", "for unit 3"]
)
def test_a_users_text_stays_as_it_is(name, tmp_path, capsys):
    table = pd.DataFrame(
        {name: [1.0, 3, 2, 5, 4, 4], "z": [1, 0] * 3, "home": [1, 1, 2, 2, 3, 3], "y": range(6)}
    )
    table.to_csv(tmp_path / "units.csv", index=False)
    start = [str(tmp_path / "units.csv"), "--treatment", "z", "--cluster", "home"]

    assert cli.main(["test", *start, "--outcome", "y", "--blocks", name, "--id", name]) == 2
    assert f"Column {name!r} repeats 4. Give" in (message := capsys.readouterr().err)
    assert f"--assigned-by {name!r}." in message

    assert cli.main(["test", *start, "--outcome", "y", "--covariates", name, "--json"]) == 0
    assert any(f"{name!r} as a number" in words for words in json.loads(capsys.readouterr().out)["assumed"])


def test_an_unquoted_condition_stays_as_it_is(tmp_path, capsys):
    table = {"y": range(8), "z": [1, 0, 0, 0] * 2, "home": [1, 1, 2, 2, 3, 3, 4, 4], "blocks": [1, 0] * 4}
    pd.DataFrame(table).to_csv(tmp_path / "units.csv", index=False)
    flags = "--outcome y --treatment z --cluster home --offered-to blocks=1 --json"
    assert cli.main(["test", str(tmp_path / "units.csv"), *flags.split()]) == 0
    assumed = " ".join(json.loads(capsys.readouterr().out)["assumed"])
    assert "those with blocks=1" in assumed and "give --probability" in assumed


def test_python_gets_plain_keywords_even_after_a_command_has_failed(capsys):
    line = "test units.csv --outcome y --treatment z --cluster a --shares a=1"
    assert cli.main(line.split()) == 2
    assert "--shares needs --saturation" in capsys.readouterr().err
    with pytest.raises(ValueError, match="^shares= needs saturation=") as caught:
        bq.Experiment({"z": [0, 1]}, "z", shares={})
    assert type(caught.value) is ValueError and type(spell("blocks=")) is str
