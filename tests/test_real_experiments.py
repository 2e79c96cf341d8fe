"""Three published experiments, against counts and p-values from a plain permutation of 100,000 draws."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bicliquert as bq

M = 5000


def close(pvalue, reference):
    return abs(pvalue - reference) < 4 * np.sqrt(reference * (1 - reference) * (1 / M + 1 / 100_000))


@pytest.mark.parametrize(
    ("method", "n_units", "statistic", "pvalue"),
    [
        ("bimax-theta", 1317, -0.056965, 0.231),
        ("auto", 881, 0.027929, 0.232),
        ("search", 881, 0.027929, 0.232),
    ],
)
def test_cai(data_dir, method, n_units, statistic, pvalue):
    units, edges = (pd.read_csv(data_dir / "cai_insurance" / name) for name in ("units.csv", "edges.csv"))
    z, exposure = units["treatment"], bq.Network.from_edges(edges, units["id"], directed=True)
    design, eligible = (
        bq.Complete.like(z, blocks=units[["village", "delay"]]),
        units.eval("delay == 1 and info_none == 1"),
    )
    options = {"method": method, "alternative": "greater", "eligible": eligible, "n_assignments": M, "rng": 0}
    result = bq.biclique_test(units["takeup_survey"], z, design, exposure, **options)

    assert (result.n_units, result.n_assignments) == (n_units, M)
    assert (exposure(z)[units["id"].isin(result.units)] == 1).sum() == 587
    assert result.statistic == pytest.approx(statistic, abs=1e-6) and close(result.pvalue, pvalue)
    assert result.estimate > 0


@pytest.mark.parametrize("method", ["bimax-theta", "auto"])
def test_nickerson(data_dir, method):
    units = pd.read_csv(data_dir / "nickerson_voting" / "units.csv")
    z, exposure = units["treatment"], bq.Cluster(units["household"])
    design = bq.Complete.like(z, blocks=units[["city", "reached"]])
    options = {
        "method": method,
        "alternative": "greater",
        "eligible": units["reached"] == 0,
        "n_assignments": M,
    }
    result = bq.biclique_test(units["voted02p"], z, design, exposure, rng=0, **options)

    assert (result.n_units, (exposure(z)[result.units] == 1).sum()) == (954, 484)
    assert result.statistic == pytest.approx(0.057746, abs=1e-6) and close(result.pvalue, 0.0265)


@pytest.mark.parametrize("method", ["bimax-theta", "auto"])
def test_ghana(data_dir, method):
    units, edges = (pd.read_csv(data_dir / "ghana_observers" / name) for name in ("units.csv", "edges.csv"))
    z, exposure = units["treatment"], bq.Spatial(units[["x_km_derived", "y_km_derived"]], 5)
    levels = exposure(z)
    assert np.bincount(levels).tolist() == [686, 105, 77]
    assert (levels == bq.Network.from_edges(edges, units["id"])(z)).all()
    assert (exposure._near.count(np.arange(868), np.c_[z == 1])[:, 0] == units["assignedTin5C"]).all()

    design = bq.Complete.like(z, blocks=units["constituency"])
    result = bq.biclique_test(
        units["reg_growth"], z, design, exposure, method=method, n_assignments=500, rng=0
    )
    growth = units["reg_growth"][result.units].groupby(levels[result.units]).mean()
    assert list(growth.index) == [0, 1] and result.statistic == pytest.approx(growth[1] - growth[0])


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_recipe_for_r(tmp_path):
    page = json.loads(
        (Path(__file__).parents[1] / "nbs" / "guide" / "recipes.ipynb").read_text(encoding="utf-8")
    )
    (recipe,) = re.findall(r"(?s)```r\n(.*?)```", "".join("".join(cell["source"]) for cell in page["cells"]))
    check = "stopifnot(abs(results$estimate - c(2, 1, 3)) < 4 * results$std_error, results$pvalue < 0.01)"
    (tmp_path / "recipe.R").write_text(f"set.seed(0)\n{recipe}\n{check}\n")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["Rscript", "recipe.R"], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
