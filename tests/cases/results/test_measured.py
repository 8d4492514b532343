"""Measured curves, as test machines and spreadsheets save them."""

import pytest

from firedrake_pfspin import InputError, read_curve

FILES = {
    "bare": "0,0\n0.25,1250.5\n0.5,-3\n",
    "commented": "#x,Winkel-A\n0,0\n# paused\n.25,1.2505e3\n0.5,−3\n\n",
    "german": "Prüfung 7;;\nBreite;10,5;mm\n\nZeit;Kraft;Weg\ns;N;mm\n"
    "0;0;0\n1;1.250,5;0,25\n2;-3;0,5",
    "quoted": 'Extension (mm),Load (N)\r\n"0","0"\r\n"0,25","1250,5"\r\n"0,5","-3"\r\n,\r\n',
    "grouped": 'sep=,\nLoad,Extension\n0,0\n"1,250.50",0.25\n-3,0.5\n',
    "tabs": "u\tF\n0\t0\n0,25\t1\xa0250,5\n0,5\t-3\n",
    "aligned": "Run 12 of 2026\n  u      F\n  0      0\n  0.25   1250.5\n  0.5    -3\n",
    "swiss": "Weg|Kraft\r0|0\r0.25|1’250.5\r0.5|-3\r",
    "clock": "Time,Stroke,Force\n10:00:00,0,0\n10:00:01,0.25,1250.5\n10:00:02,0.5,-3\n",
    "untimed": "Time,Stroke,Force\nn/a,0,0\n1,0.25,1250.5\n2,0.5,-3\nMax,0.5,1250.5\n",
    "titled": "Specimen 3,20\n0,0\n0.25,1250.5\n0.5,-3\n",
    "savetxt": "# displacement force\n0 0\n0.25 1250.5\n0.5 -3\n",
    "units": "Force (N) Displacement (mm)\n0 0\n1250.5 0.25\n-3 0.5\n",
    "unit row": "# t F u\n# [s] [N] [mm]\n0 0 0\n1 1250.5 0.25\n2 -3 0.5\n",
    "long names": "Axial force Crosshead displacement\n0 0\n1250.5 0.25\n-3 0.5\n",
    "wide": "Time  Axial force  Crosshead travel\n0  0  0\n1  1250.5  0.25\n2  -3  0.5\n",
    "indexed": ",force,displacement\n0,0,0\n1,1250.5,0.25\n2,-3,0.5\n",
    "results": "Results\n,Maximum Load,Modulus\n,(N),(MPa)\n1,1250.5,3000\n\n"
    "Time,Displacement,Force\n(s),(mm),(N)\n0,0,0\n1,0.25,1250.5\n2,0.5,-3\n",
    "summed": "No;Weg;Kraft\n1;0;0\n2;0,25;1250,5\n3;0,5;-3\nMax;0,5;1250,5\nEnde\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_same_curve(name, encoding, tmp_path):
    text = FILES[name].replace("−", "–") if encoding == "cp1252" else FILES[name]
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    x, y = read_curve(tmp_path / "a.csv")
    assert (x.tolist(), y.tolist()) == ([0, 0.25, 0.5], [0, 1250.5, -3])


AMBIGUOUS = {
    "'1.250' in line 2 may be 1.25 or 1250": ("0;0\n1;1.250\n", {"decimal": ","}),
    "which columns .* 1 a, 2 b, 3 c": ("a,b,c\n0,5,0\n1,6,1250\n", {"columns": ["A", 3]}),
    "which columns .* 3 Load 2": (
        "Stroke [mm];Load 1;Load 2\n0;7;0\n1;8;1250\n",
        {"columns": ["stroke", "Load 2"]},
    ),
    "which columns .* 1, 2 force": (",force\n0,0\n1,1250\n", {"columns": [1, 2]}),
    "which columns .* 1 No, 2 Kraft": ("No;Kraft\n0;0\n1;1250\n", {"columns": [1, 2]}),
    "which columns .* 2 Force 2": ("Force 1;Force 2\n0.0;0\n1.0;1250\n", {"columns": [1, 2]}),
    "which columns .* 1 Time": ("Time;Force\n0;0\n1;1250\n", {"columns": [1, 2]}),
}


@pytest.mark.parametrize("message", AMBIGUOUS)
def test_ambiguous_file_says_what_to_give(message, tmp_path):
    text, given = AMBIGUOUS[message]
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_curve(tmp_path / "a.csv")
    assert [v.tolist() for v in read_curve(tmp_path / "a.csv", **given)] == [[0, 1], [0, 1250]]


@pytest.mark.parametrize(
    ("message", "text"),
    [
        ("no two rows", "u,F\n"),
        ("Line 4 lacks a number", "u;F\n0;0\n1;1\n2;#N/A\n3;3\n4;4\n5;5\n"),
        ("Line 2 lacks a number", "u;F\n0;\n1;1\n2;2\n"),
        ("Line 2 lacks a number", "u;F\n0;NaN\n1;1\n2;2\n"),
        ("Line 2 lacks a number", "u;F\nca. 0;5\n1;1\n2;2\n"),
        ("Line 1 lacks a number", "#DIV/0!;0\n1;1\n2;2\n"),
        ("Line 3 lacks a number", "0;0\n1;1\n#N/A;2\n3;3\n"),
        ("both the separator and the decimal mark", "u,F\n0,1,2,5\n0,2,3,5\n"),
        ("'0,5' in line 1 is no number", "0,5;0\n0.75;1\n"),
        ("workbook", "PK\3\4"),
    ],
)
def test_broken_file_names_its_cause(message, text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"a.csv: .*{message}"):
        read_curve(tmp_path / "a.csv")
