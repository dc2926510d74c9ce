"""Rows from elsewhere, in files as people save them."""

import numpy as np
import pandas as pd
import pytest

from jaxcop import study
from jaxcop.study import added

HEAD = "problem,solver,fun,feasible,max_evals\n"
ROWS = "g06,Theirs,-6961.5,true,240000\ng06,Theirs,0.00125,false,240000\n"
CLEAN = HEAD + ROWS
SEMICOLONS = CLEAN.replace(",", ";")
SAVED = {
    "title": "Second batch,,,,\n,,,,\n" + CLEAN,
    "comments": f'# by "A, B, C, D, E, F, G\n{HEAD}# two runs, both short\n{ROWS}#end\n',
    "separator line": "sep=;\n" + SEMICOLONS,
    "names": "Problem, SOLVER ,Fun,Feasible?,Max Evals\n" + ROWS,
    "quoted names": '"problem","solver","fun","feasible","MaxEvals"\n' + ROWS,
    "typeset": CLEAN.replace("-", "−").replace("0.00125", "1.25×10⁻³"),
    "power": CLEAN.replace("0.00125", "1.25 x 10^-3").replace("240000", "2.4E+05"),
    "thousands": CLEAN.replace("240000", '"240,000"').replace("-6961.5", '"-6,961.5"'),
    "German": SEMICOLONS.replace(".", ",").replace("240000", "240.000").replace("true", "WAHR"),
    "French": CLEAN.replace(",", "\t").replace(".", ",").replace("240000", "240\u202f000"),
    "joined": HEAD + ROWS.replace("\ng06", f"\n\n{HEAD}g06"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "Markdown": "".join(
        f"| {line.replace(',', ' | ')} |\n" for line in f"{HEAD}--,:--,--:,--,--\n{ROWS}".split()
    ),
}


@pytest.fixture
def read(tmp_path):
    def rows(text):
        (tmp_path / "rows.csv").write_text(text, encoding="utf-8")
        return added.read(["rows.csv"], tmp_path)

    return rows


@pytest.mark.parametrize("form", SAVED)
def test_every_form_reads_as_the_clean_one(read, form):
    rows = read(SAVED[form])
    expected = {"fun": [-6961.5, 0.00125], "feasible": [1, 0], "max_evals": [240_000] * 2}
    assert rows["g06", "Theirs"].drop(columns="seed").to_dict("list") == expected
    assert (len(rows), rows.notes) == (1, [])


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (",", ["1.234", "240000"], [1.234, 240_000]),
        (";", ["1,234", "240.000"], [1.234, 240_000]),
        (";", ["1.234", "1.240.000"], [1234, 1_240_000]),
        ("\t", ["1,234", "480.0"], [1234, 480]),
        ("\t", ["0,234", "480,000"], [0.234, 480]),
    ],
)
def test_other_numbers_tell_the_decimal_mark(read, separator, cells, expected):
    lines = [["problem", "solver", "fun", "evals"], ["#1", "a", *cells]]
    frame = read("\n".join(map(separator.join, lines)))["#1", "a"]
    assert frame[["fun", "evals"]].values.tolist() == [expected]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problem\tsolver\tfun\ng06\ta\t1,234", "fun in row 2 is '1,234', which may hold"),
        (f"Title\n\n{CLEAN}g06,a,1.2.3,true,1", "fun must be a number, but in row 6"),
        (f"{HEAD}g06,a,N/A,true,1", "fun must be a number, but in row 2"),
        (f"{CLEAN}Mean,,3", "needs a solver, but row 4 has none"),
        (f"{HEAD}g06,a,1,5,true,1", "Row 2 has more cells"),
        (f'{HEAD}g06,"a,1', "never closed"),
        ("problem,solver,fun,Fun\ng06,a,1,2", "fun is given twice"),
        ("problem,algorithm,fun\n", "columns problem and solver"),
        ("PK\x03\x04", "Save the table as CSV"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_lists_read_as_python_and_numpy_write_them(read):
    frame = pd.DataFrame({"problem": ["p"], "solver": "a", "fun": "–", "IGD+": 0.5})
    frame = frame.assign(history=[[np.inf, -2.0]], front=[np.array([[1, 2e-9], [3, 4]])])
    (row,) = read(frame.to_csv())["p", "a"].to_dict("records")
    assert row == {
        "igd_plus": 0.5,
        "front": [[1, 2e-9], [3, 4]],
        "history": [np.inf, -2],
        "seed": 0,
    }


def test_a_study_of_rows_alone_says_what_it_did_not_use(tmp_path, capsys):
    text = "problem,solver,fun,feasible,Time (s)\ng06,Theirs,1,yes,3\ng06,THEIRS,2,yes,3\n"
    (tmp_path / "rows.csv").write_text(text)
    (tmp_path / "study.toml").write_text('problems = "g06"\nrows = "rows.csv"\n')
    assert study.sweep(tmp_path / "study.toml", tmp_path / "out") == (2, 0, {})
    told = capsys.readouterr().err
    assert "not used: Time (s)." in told
    assert "'Theirs' and 'THEIRS', which count as different" in told
    assert study.Report(tmp_path / "out").notes[0] == (
        "2 runs from elsewhere, taken on trust: Theirs, THEIRS. Budget of evaluations: not stated."
    )
    with pytest.raises(ValueError, match="solvers is empty"):
        study.Study(problems=["g06"], solvers=[])
