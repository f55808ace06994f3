"""Studies as tables, plots and files."""

import csv
import math
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from ngsolve import x, y

import ngs_probust as pr
from ngs_probust.studies.results import Run, Study

TITLE = '=1+1, "<b>é & 50%_#{$\\frac$}^~'
STUDY = Study(
    TITLE,
    "h",
    tuple(
        Run(method, h, 1e-3, round(10 / h**2), scale * h**3, scale * h**2, h / 3)
        for h in (0.5, 0.25, 0.1)
        for method, scale in (("classical", 100), ("robust", 1))
    ),
    pr.Manufactured((y, x)),
)


def test_the_table_has_errors_and_orders():
    lines = str(STUDY).splitlines()
    assert lines[0] == TITLE
    assert " ".join(lines[-1].split()) == "robust 0.100 1000 1.000e-03 3.00 1.000e-02 2.00 3.333e-02 1.00"
    assert str(replace(STUDY, title="a\n\x1b[2J\udcff")).splitlines()[0] == r"a\n\x1b[2J\udcff"


def test_html_shows_the_title_as_text():
    table = ElementTree.fromstring(STUDY._repr_html_())
    assert "".join(table.find("caption").itertext()) == TITLE
    assert [cell.text for cell in table.findall("tbody/tr")[-1]] == str(STUDY).splitlines()[-1].split()


def test_csv_has_all_digits_and_no_formula(tmp_path):
    STUDY.save(tmp_path / "study.CSV")
    rows = list(csv.DictReader((tmp_path / "study.CSV").read_text(encoding="utf-8").splitlines()))
    assert {row["study"] for row in rows} == {"'" + TITLE}
    assert [float(row["pressure_l2"]) for row in rows[3:]] == STUDY.errors("robust", "pressure_l2")
    assert rows[0]["velocity_h1_order"] == ""
    assert float(rows[2]["velocity_h1_order"]) == pytest.approx(2)


def test_latex_escapes_the_title(tmp_path):
    STUDY.save(tmp_path / "study.tex")
    text = (tmp_path / "study.tex").read_text(encoding="utf-8")
    assert r"\textless{}b\textgreater{}é \& 50\%\_\#\{$\$$\textbackslash{}frac$\$$\}\textasciicircum{}" in text
    assert r"robust & 0.100 & 1000 & 1.000e-03 & 3.00 & 1.000e-02 & 2.00 & 3.333e-02 & 1.00 \\" in text


@pytest.fixture
def typeset(tmp_path):
    """Compile a study's table in a bare article. Gives LaTeX's log."""
    if shutil.which("pdflatex") is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("pdflatex is not installed. On Debian, install texlive-latex-base.")

    def typeset(study):
        study.save(tmp_path / "table.tex")
        (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
        command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
        log = result.stdout.decode(errors="replace")
        assert result.returncode == 0, log
        return log

    return typeset


CROWDED = tuple(
    Run(method, 0.8**level, 1.0, 10**7, -1e-9, -1e-9, -1e-9, None, 1.0, {"drag ü": -1e-9 * level, "Δp": 1.0}, pair)
    for pair in ("CrouzeixRaviart 1", "Nonconforming 3 variant=bubbles")
    for method in ("classical", "robust")
    for level in range(15)
)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"title": "Strömung, ν = 10⁻³, Dvořák, Łódź, Þór «ą», Поток, 流れ, e\u0301 \U0001f30a, " + "sin(x)*" * 40},
        {"variable": "nu"},
        {"runs": CROWDED},
    ],
    ids=["plain", "title", "viscosity", "crowded"],
)
def test_latex_compiles_and_fits_the_page(typeset, changes):
    log = typeset(replace(STUDY, **changes))
    assert not [fault for fault in ("Overfull", "too large", "Missing character") if fault in log], log


def test_latex_loses_no_number_when_it_splits_a_table(tmp_path):
    replace(STUDY, runs=CROWDED).save(tmp_path / "study.tex")
    text = (tmp_path / "study.tex").read_text(encoding="utf-8")
    assert text.count("-1.000e-09") == 3 * len(CROWDED)
    assert r"$\Delta$p" in text


@pytest.mark.parametrize(("adaptive", "powers"), [(False, [3, 2]), (True, [-1.5, -1])])
def test_the_plot_has_the_slopes_that_the_order_promises(adaptive, powers):
    study = replace(STUDY, runs=tuple(replace(run, order=2) for run in STUDY.runs), adaptive=adaptive)
    for axes, order, power in zip(study.plot("velocity_l2", "velocity_h1").axes, (3, 2), powers, strict=True):
        (run, rise) = np.diff(np.log(axes.lines[-1].get_xydata()), axis=0)[0]
        assert rise / run == pytest.approx(power)
        assert [text.get_text() for text in axes.texts] == [f"order {order}"]


def test_the_plot_holds_the_errors(tmp_path):
    (axes,) = STUDY.plot("velocity_h1").axes
    assert [line.get_label() for line in axes.lines] == ["classical", "robust"]
    assert axes.lines[1].get_xydata() == pytest.approx(np.array([[h, h * h] for h in (0.5, 0.25, 0.1)]))
    STUDY.save(tmp_path / "study.svg")  # the title is no valid mathtext
    assert ElementTree.parse(tmp_path / "study.svg").getroot().tag.endswith("svg")


@pytest.mark.filterwarnings("error")
def test_zero_errors_have_no_order_and_can_be_plotted():
    study = replace(STUDY, runs=tuple(replace(run, velocity_l2=0.0) for run in STUDY.runs))
    assert all(map(math.isnan, study.orders("robust", "velocity_l2")))
    assert study.plot("velocity_l2")._repr_png_().startswith(b"\x89PNG")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(path, text, encoding):
        path.write_bytes(text[:9].encode())
        raise OSError("No space left on device")

    (tmp_path / "old.csv").write_text("old")
    monkeypatch.setattr(Path, "write_text", disk_full)
    with pytest.raises(OSError, match="No space"):
        STUDY.save(tmp_path / "old.csv")
    with pytest.raises(ValueError, match="format is unknown"):
        STUDY.save(tmp_path / "study.xlsx")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old.csv": "old"}


def test_importing_the_package_loads_no_graphics():
    script = "import sys, ngs_probust.cli; sys.exit(bool({'matplotlib', 'tkinter'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
