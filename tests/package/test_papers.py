"""Each script of the papers makes every figure that the manual lists, at the least effort."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

SCRIPTS = ROOT / "examples/papers"


def make(script, *arguments):
    return subprocess.check_output([sys.executable, "-B", SCRIPTS / f"{script}.py", *arguments], text=True)


def table(name):
    rows = list(csv.reader(Path(f"papers/{name}.csv").read_text().splitlines()))
    return [[float(cell) for cell in row] for row in rows[1:]]


@pytest.mark.study
@pytest.mark.parametrize("script", ["maxmin", "squid", "greedy", "msm", "sigma_delta"])
def test_every_listed_figure_is_made(script):
    section = (ROOT / "docs/papers.md").read_text().split(f"examples/papers/{script}.py")[-1].split("\n## ")[0]
    listed = set(re.findall(r"`((?:fig|table)\d+[a-f]?)`", section))
    assert listed == set(re.findall(r"(?:fig|table)\d+[a-f]?", make(script, "--help")))
    printed = make(script, "--effort", "0.001")
    for name in listed:
        own = rf"{script}-{name}(\D\S*)?"
        made = [path for path in Path("papers").glob("*.*") if re.fullmatch(own, path.name) and path.stat().st_size]
        assert made or re.search(f"{own} met no errors", printed), name


def test_jeddas_tables_are_near_the_papers():
    make("msm", "table1", "table2", "table3", "--effort", "0.1")
    assert table("msm-table1")[0][1:] == pytest.approx([0.2176, 2.5458], rel=0.05)
    assert [row[3] for row in table("msm-table2")] == pytest.approx([-0.3, 0.2, 0.2, -0.2, 0.3, 0.4], abs=0.25)
    assert [row[3] for row in table("msm-table3")] == pytest.approx([-0.2, -0.8, -2, -0.1, 0.3, -0.4], abs=0.4)
