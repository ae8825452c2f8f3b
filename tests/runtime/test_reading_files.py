"""Tables and matrices from files: what is read, what is refused, and which option settles a doubt."""

import datetime
import io
import zipfile
from argparse import Namespace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import python

import epigen
from epigen import ArgumentError, Table, read_matrix
from epigen.cli.arguments import settings
from epigen.runtime.inputs.decoding import read_text
from epigen.runtime.inputs.spreadsheets import sources, workbooks

SQUARE = [[1.5, 2], [3, 4]]


def file(text):
    """Return an open file whose lines are written with " / " between them."""
    return io.StringIO(text.replace(" / ", "\n"))


def points(source, **options):
    table = Table.from_csv(file(source) if isinstance(source, str) else source, **options)
    return dict(zip(table.x.tolist(), table.y.tolist()))


# ---- Encodings

WESTERN = ["é,1\n", "ñ;µ\n1;2\n", "µg,1\n0–4,2", "x' = -µ*x\n", "âge;n\n0;1\xa0234\n", "1,2\n" * 900 + "Köln,3\n"]
FORMULAS = ["x′ = −μ×x\n", "S → I : β·S·I\nI → R : γ·I\n", "# µg °C\nS' = -β*S\n", '"","β","≥65"\n', "年齢,возраст\n"]


@pytest.mark.parametrize("text", [*WESTERN, *FORMULAS, "5", ""], ids=lambda text: text[:12])
def test_text_in_each_encoding(text, tmp_path):
    saved = [text.encode(), text.encode("utf-8-sig")]
    saved += [f"\ufeff{text}".encode(f"utf-{bits}-{order}") for bits in (16, 32) for order in ("le", "be")]
    if text in WESTERN:
        saved.append(text.encode("cp1252"))
    if max(text, default="") <= "\xff":
        saved += [text.encode(f"utf-{bits}-{order}") for bits in (16, 32) for order in ("le", "be")]
    for data in saved:
        (path := tmp_path / "file").write_bytes(data)
        assert read_text(path, 10**5) == text, data[:20]


@pytest.mark.parametrize("data", [b"\x1f\x8b\x08\x00\x01", "β = 1".encode("utf-16-le")])
def test_what_is_not_text(data, tmp_path):
    (path := tmp_path / "model.epi").write_bytes(data)
    with pytest.raises(epigen.ModelError, match="Save it as UTF-8"):
        epigen.load(path)


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Šíření, ťukání… více", "cp1250"),
        ("Модель, Ѓ… гриппа", "cp1251"),
        ("感染症のモデル、これは", "shift_jis"),
        ("Modèle Ö épidémique", "mac_roman"),
        ("Bevölkerung à für", "cp850"),
    ],
)
def test_comments_and_names_in_another_code_page(words, encoding, tmp_path):
    (path := tmp_path / "model.epi").write_bytes(f"# {words}\nx' = -x  # {words}\n".encode(encoding))
    assert epigen.load(path) == epigen.Model("x' = -x")
    assert points(io.BytesIO(f"{words};n\n0;1,5\n5;2\n".encode(encoding))) == {0: 1.5, 5: 2}


def test_any_byte_may_stand_in_a_comment(tmp_path):
    (path := tmp_path / "model.epi").write_bytes(b"# " + bytes(range(128, 256)) + b" end\nx' = -x")
    assert epigen.load(path) == epigen.Model("x' = -x")


# ---- Matrices


@pytest.mark.parametrize(
    "text",
    [
        '"V1" "V2" / "1" 1.5 2 / "2" 3 4',
        '"0" "5" / "0" 1.5 2 / "5" 3 4',
        '"";"X5.9";"X0.4" / "0-4";2;1,5 / "5-9";4;3',
        ",0,1 / 0,1.5,2 / 1,3,4",
        "age,0,5 / 0-4,1.5,2 / 5-9,3,4",
        "country,2019,2020 / UK,1.5,2 / France,3,4",
        "sep=; / Alter;0-4;05. Sep / 0-4;1,5;2 / 05. Sep;3;4 / Stand: 31.12.2020;;",
        "age,0-4,43713 / 0-4,1.5,2 / 43713,3,4",
        ",>=18,<18 / <18,2,1.5 / >=18,4,3",
        "age,b,a,note / a,2,1.5,checked / b,4,3,",
        "b,a,age / 2,1.5,a / 4,3,b",
        "from,to,n / a,a,1.5 / a,b,2 / b,a,3 / b,b,4 / Total,,10.5",
        "origin,destination,n / 1,1,1.5 / 1,2,2 / 2,1,3 / 2,2,4",
        "age,a,b,Overall / a,1.5,2,3.5 / b,3,4,7 / Overall,4.5,6,10.5",
        "150%,200% / 300%,400%",
        ",0,5 / 0,150%,200% / 5,300%,400%",
        "country,age,b,a / UK,a,2,1.5 / UK,b,4,3",
        "age,a,b,Total / a,1.5,2,3.5 / b,3,4,7 / Total,4.5,6,10.5",
        "from,to,n / a,b,2 / a,a,1.5 / b,a,3 / b,b,4",
        "Contacts,,, / ,,, / ,,a,b / ,,-,- / ,a,1.5,2 / ,b,3,4 / ,,, / Notes: rounded,,,",
        "Year,2020 / group,a,b / a,1.5,2 / b,3,4 / Source: ONS, 2020",
        "young 1,5 2 / old 3 4",
        ",from,to,n / 0,a,a,1.5 / 1,a,b,2 / 2,b,a,3 / 3,b,b,4",
        "from,to,n / 0,0,1.5 / 0,5,2 / 5,0,3 / 5,5,4",
        ",from,to,n / 0,0,0,1.5 / 1,0,5,2 / 2,5,0,3 / 3,5,5,4",
        "sex,age,n / m,0,1.5 / m,5,2 / f,0,3 / f,5,4",
        "group,5,10 / 0-4,1.5,2 / 10+,3,4",
        ",5,10 / 0,1.5,2 / 5,3,4",
        ",4,9 / 0,1.5,2 / 5,3,4",
        "contact,b,a / part,, / a,2,1.5 / b,4,3",
        "contact,0,5 / part,, / 0,1.5,2 / 5,3,4",
        "age,1,2 / a,1.5,2 / b,3,4",
        "#,a,b / 1,1.5,2 / 2,3,4",
        "1.5,2 / #9,9 / 3,4",
        "#1 1.5 2 / #2 3 4",
        "Country Name,2010,2020 / Peru,1.5,2 / Mali,3,4",
        "Kommune,2019,2020 / Oslo,1.5,2 / Bergen,3,4",
        "```  / |age|a|b| / |---|---|---| / |a|1.5|2| / |b|3|4| / ```",
    ],
)
def test_a_matrix_is_read_by_its_labels(text):
    assert read_matrix(file(text)).tolist() == SQUARE


@pytest.mark.parametrize(
    "text",
    [
        "age,N / 0,5000 / 5,7000 / 10,3000",
        "age,N / 0,5000 / 5,7000 / 10+,3000 / Total,15000",
        "age,2020 / 0-4,5000 / 5-9,7000 / 10+,3000",
        "age,N / All ages,15000 / 0-4,5000 / 43713,7000 / 10+,3000",
        ",0 / a,5000 / b,7000 / c,3000",
        '"x" / "1" 5000 / "2" 7000 / "3" 3000',
        "Population, 2020 / group,N / a,5000 / b,7000 / c,3000 / Figures are rounded to thousands,",
        "âge;n / 0 à 4 ans;5\u202f000 / 5 à 9 ans;7\xa0000 / 10 ans et plus;3 000",
        "5\xa0000 / 7\xa0000 / 3\xa0000",
        "ward,n / #1,5000 / #2 North,7000 / #old,1 / # 3,1 / ICU,3000",
        "g,n / a,5000 / b,7000 / c,3000 / All,15000",
        "g,n / a,5000 / b,7000 / c,3000 / Total,4800",
        "age,n / 0-4,5000 / 5-9,7000 / 10+,3000 / All,4800",
        "age,n / 0-4,5000 / 5-9,7000 / 10+,3000 / Total population,15000",
        "age,n / 0,5000 / 5,7000 / 10,3000 / Overall,15000",
        "g,n / All persons,15000 / a,5000 / b,7000 / c,3000",
        "state,city,n / New York,New York,5000 / New York,Buffalo,7000 / Texas,Austin,3000",
        "coverage,n / 10%,5000 / 20%,7000 / 30%,3000",
        "a,b,c,Total / 5000,7000,3000,15000",
    ],
)
def test_a_population(text):
    assert read_matrix(file(text)).tolist() == [5000, 7000, 3000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,cases / 0-4,<5 / 5-9,100 / 10-14,200", "line 2: '<5'"),
        ("young,<5 / adult,100 / old,200", "line 1: '<5'"),
        ("age,cases / young,many / adult,100 / old,200", "line 2: 'many'"),
        ("age,cases / young, / adult,100 / old,200", "line 2: an empty cell"),
        ("age,cases / young,5 / adult,100 / old,", "line 4: an empty cell"),
        ("age,cases / young,5 / adult,100 / old,unknown", "line 4: 'unknown'"),
        ("age,cases / 0-4,5 / 5-9,100 / 10+", "line 4: an empty cell"),
        ("NA,NA,3 / 4,5.5,6 / 7,8,9", "line 1: 'NA'"),
        ("#N/A,2 / 3,4", "line 1: '#N/A'"),
        (",2.5,1.5 / 4.1,5,6 / 7,8,9", "line 1: an empty cell"),
        ("1,2,3 / 4,5,6 / NA,NA,NA", "line 3: 'NA'"),
        ("1,2,3 / 4,5,6 / x,y,z", "line 3: 'x'"),
        ("1,2,3 / 4,5,6 / 7,8,9*", r"line 3: '9\*'"),
        ("1;2;3 / 4,5.5,6 / 7,8,9 / 1,1,1", "line 1: '1;2;3'"),
        ("1.5,2 / 3,4 / 5,6 / 7 8", "line 4: '7 8'"),
        ("N / <5 / 7 / 8", "line 2: '<5'"),
        ('N / 5 / "" / 8', "line 3: an empty cell"),
        ("a,1,5 days / b,2,7 days", "line 1: '5 days'"),
        ("infected,10 / total,1000", "not the sum.*total="),
        (",b,c,a / a,1,2,3 / b,4,5,6 / d,7,8,9", "none has 'd'"),
        ('a,"1 / b,2 / c,3', "quote that opens in line 1"),
        ("g,n / a,$5 / b,$7", r"line 2: '\$5'"),
        ("g,n / a,5 / b,10% / c,20%", "line 3: '10%'.*Write 0.1"),
        ("1e999,1", "too large"),
    ],
)
def test_a_bad_cell_is_named(text, message):
    with pytest.raises(ArgumentError, match=message):
        read_matrix(file(text))


@pytest.mark.parametrize(
    ("text", "option", "readings"),
    [
        (
            "1000,2000 / 1500,800 / 900,700",
            "header",
            {False: [[1000, 2000], [1500, 800], [900, 700]], True: [[1500, 800], [900, 700]]},
        ),
        ("100,50 / 200,80 / 300,70", "labels", {False: [[100, 50], [200, 80], [300, 70]], True: [50, 80, 70]}),
        ("a,b,c / 0,1,2 / 5,3,4", "labels", {False: [[0, 1, 2], [5, 3, 4]], "a": [[1, 2], [3, 4]]}),
        (",2,3 / 4,5,6 / 7,8,9", "header", {True: [[5, 6], [8, 9]]}),
        ("infants,2000 / 1-4,8000 / 5-9,9000", "header", {False: [2000, 8000, 9000], True: [8000, 9000]}),
        ("Kommune,2020 / Oslo,697010 / Bergen,285601", "header", {True: [697010, 285601]}),
        ("Kommune,2000 / Oslo,507467 / Bergen,229496", "header", {False: [2000, 507467, 229496]}),
        ("g,n / AML,10 / CLL,20 / ALL,15", "total", {False: [10, 20, 15], True: [10, 20]}),
        ("age,n / 0-4,10 / 5-9,20 / ,30", "total", {False: [10, 20, 30], True: [10, 20]}),
        ("g,n / infants,10 / teens,20 / All adults,30", "total", {False: [10, 20, 30], True: [10, 20]}),
        ("age,n / 0-4,10 / 5+,20 / Wales,30", "total", {False: [10, 20, 30], True: [10, 20]}),
        ("age,n / 0-4,1 / 5-9,2 / 10-14,4 / Wales,7", "total", {False: [1, 2, 4, 7], True: [1, 2, 4]}),
        ("g,50%,90% / a,150%,200% / b,300%,400%", "header", {True: SQUARE, False: [[0.5, 0.9], *SQUARE]}),
        ("age,n / Wales,30 / 0-4,10 / 5+,20", "total", {False: [30, 10, 20], True: [10, 20]}),
        ("age,m,f / 0,1,2 / 5,3,4 / 10,5,6", "labels", {True: [[1, 2], [3, 4], [5, 6]]}),
        ("0,0,1 / 0,5,2 / 5,0,3 / 5,5,4", "labels", {(0, 1): [[1, 2], [3, 4]]}),
        ("12,5 / 3,25 / 7,75", "decimal", {",": [12.5, 3.25, 7.75], ".": [[12, 5], [3, 25], [7, 75]]}),
        ("0,50 / 0,25 / 0,75", "decimal", {",": [0.5, 0.25, 0.75]}),
        ("a;1,200 / b;3,400", "decimal", {".": [1200, 3400], ",": [1.2, 3.4]}),
        ("a;1.200 / b;3.400", "decimal", {",": [1200, 3400], ".": [1.2, 3.4]}),
        ("N / 7,5 / 2,25", "decimal", {",": [7.5, 2.25]}),
        ("N / 7,5 / 2,25", "separator", {",": [[7, 5], [2, 25]]}),
        ("N / 1,200,000 / 3,400,000", "separator", {";": [1_200_000, 3_400_000]}),
        ("age,N,notes / a,1, / b,2, / c,3,", "labels", {("notes",): [1, 2, 3]}),
        ("home / 1,2.5 / 3,4 / work / 5,6 / 7,8", "lines", {(5, None): [[5, 6], [7, 8]], (1, 3): [[1, 2.5], [3, 4]]}),
    ],
)
def test_a_file_with_two_readings_names_the_option(text, option, readings):
    with pytest.raises(ArgumentError, match=f"{option}="):
        read_matrix(file(text))
    for value, expected in readings.items():
        assert read_matrix(file(text), **{option: value}).tolist() == expected


@pytest.mark.parametrize("labels", [None, ["0-4", "5-9", "10+"], [0, 5, 10], ["young", "adult", "old"]])
@pytest.mark.parametrize(
    "dialect", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"sep": " ", "index_label": False}]
)
def test_what_pandas_writes(labels, dialect):
    frame = pd.DataFrame(np.random.default_rng(1).random((3, 3)) * 9, labels, labels)
    assert np.array_equal(read_matrix(io.StringIO(frame.to_csv(**dialect))), frame)


@pytest.mark.parametrize("rows", [[[0, 5], [0.5, 4], [1, 3]], [[0, 5], [7, 4]], [[0, 5, 1], [1, 4, 2], [2, 3, 3]]])
def test_a_column_of_times_is_data(rows):
    frame = pd.DataFrame(rows, columns=["time", "S", "I"][: len(rows[0])])
    assert read_matrix(io.StringIO(frame.to_csv(index=False))).tolist() == rows


@pytest.mark.parametrize(
    ("text", "fault", "labels", "expected"),
    [
        ("from,to,n / a,b,2 / b,a,4", "no line for the pair ('a', 'a')", [0], [2, 4]),
        ("a,b,2 / b,a,4", "no line for the pair ('a', 'a')", [0], [2, 4]),
        ("from,to,n / a,a,1 / a,b,2 / b,b,5", "no line for the pair ('b', 'a')", [0], [1, 2, 5]),
        ("sex,age,n / m,a,1 / m,b,2 / f,a,5", "no line for the pair ('f', 'b')", [0], [1, 2, 5]),
        ("from,to,n / 1,2,2 / 2,1,4", "no line for the pair ('1', '1')", False, [[1, 2, 2], [2, 1, 4]]),
        ("1,2,2 / 1,3,3 / 2,1,4 / 2,3,5 / 3,1,6 / 3,2,7", "no line for the pair ('1', '1')", False, None),
        ("from,to,n / a,a,1 / a,b,2 / b,a,3 / b,b,4 / a,b,5", "lines for the pair ('a', 'b')", [0], [1, 2, 3, 4, 5]),
    ],
)
def test_a_missing_pair_is_named(text, fault, labels, expected):
    for given in (None, [0, 1]):
        with pytest.raises(ArgumentError) as error:
            read_matrix(file(text), labels=given)
        assert fault in str(error.value) and f"labels={labels}" in str(error.value)
    assert read_matrix(file(text), labels=labels).tolist() == (
        expected or np.loadtxt(file(text), delimiter=",").tolist()
    )


def test_ordinary_numbers_raise_no_doubt():
    for text in ("a,1 / b,2 / c,3", "a,1 / b,2 / All others,3", "0-4,1 / 5-17,2 / adults,3"):
        assert read_matrix(file(text)).tolist() == [1, 2, 3]
    assert read_matrix(file("Infected,10 / Total population,1000")).tolist() == [10, 1000]
    assert read_matrix(file("Country,85% / Town,20%")).tolist() == [0.85, 0.2]
    assert read_matrix(file("young 10,5 / adult 7,25 / old 20")).tolist() == [10.5, 7.25, 20]
    assert read_matrix(file("Ward 1,5 / Ward 2,7")).tolist() == [5, 7]
    assert read_matrix(file("2,1,3 / 2,2,0 / 1,2,1 / 1,3,3")).shape == (4, 3)
    assert read_matrix(file("0,1,2 / 1,0,3 / 2,3,0")).tolist() == [[0, 1, 2], [1, 0, 3], [2, 3, 0]]
    assert read_matrix(file("from,to,n / 0,5,7 / 5,10,8 / 10,15,9"), labels=[0, 1]).tolist() == [7, 8, 9]
    assert read_matrix(file("young,2000 / adult,5000 / old,3000")).tolist() == [2000, 5000, 3000]
    assert read_matrix(file("12,5 / 3,25")).tolist() == [[12, 5], [3, 25]]
    assert read_matrix(file("30,10 / 20,5 / 40,7")).tolist() == [[30, 10], [20, 5], [40, 7]]


@pytest.mark.parametrize("text", ["to,a,b / from,, / a,1.5,2 / b,3,4", "sex,m,f / age,, / a,1.5,2 / b,3,4"])
def test_a_header_with_a_line_for_the_name_of_the_rows(text):
    assert read_matrix(file(text), header=True).tolist() == SQUARE


def test_the_names_that_pandas_invents():
    frame = pd.DataFrame(np.arange(9.0).reshape(3, 3))
    assert np.array_equal(read_matrix(io.StringIO(frame.to_csv(index=False))), frame)


# ---- Tables


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("age,mu,sex / 0,0.01,m / 40,0.02,m / 85+,0.3,m", {0: 0.01, 40: 0.02, 85: 0.3}),
        ("Age qx / 108 0.5 / 109 0.6 / 110+ 1", {108: 0.5, 109: 0.6, 110: 1}),
        ("age,mu / <1,1 / 1-4,2 / 5 and over,3", {0: 1, 1: 2, 5: 3}),
        ("day,r / 0,NA / 1,2 / 2,3 / 3,", {1: 2, 2: 3}),
        ("0, / 1,#N/A / 2,3 / 3,4 / 4 / NA,NA", {2: 3, 3: 4}),
        ("day,r / 5,1 / 0,NA / 3,4", {3: 4, 5: 1}),
        ("day,r / 0,1 / 1,2 / Total,3", {0: 1, 1: 2}),
        (",day,r / 0,3,1 / 1,7,2", {3: 1, 7: 2}),
        ('"day" "r" / "1" 3 1 / "2" 7 2', {3: 1, 7: 2}),
        ("Year,2020 / day,r / -,- / 3,1 / 7,2 / Source: ONS, 2020", {3: 1, 7: 2}),
        ("day,r,note / 3,1 / 7,2,holiday / 8,2", {3: 1, 7: 2, 8: 2}),
        ("day,r,note / 3,1,first case; school shut / 7,2,holiday; no tests", {3: 1, 7: 2}),
        ("date,n / 2020-02-28,NA / 2020-03-01,1 / 2020-03-02 12:00,2", {2: 1, 3.5: 2}),
        ("date,n / 03/04/2020,1 / 14/04/2020,2", {0: 1, 11: 2}),
        ("date,n / 1/22/20,1 / 2/1/20,2", {0: 1, 10: 2}),
        ("date,n / Jan 22 2020,1 / Feb 1 2020,2", {0: 1, 10: 2}),
        ('date,n / "March 1, 2020",1 / "March 11, 2020",2', {0: 1, 10: 2}),
        ("month,n / 2020-01,1 / 2020-03,2", {0: 1, 60: 2}),
        ("week,n / 2020-W53,1 / 2021-W02,2", {0: 1, 14: 2}),
        ("date,n / 20200301,1 / 20200401,2", {0: 1, 31: 2}),
        ("time,n / 2020-03-01T12:00Z,1 / 2020-03-02T18:00+06:00,2", {0: 1, 1: 2}),
        ("date,n / 1/31/70,1 / 1/31/80,2", {0: 1, 3652: 2}),
        ("date,n / 1/31/50,1 / 1/31/75,2 / 1/31/00,3 / 1/31/20,4", {0: 1, 9131: 2, 18262: 3, 25567: 4}),
        ("date,n / 2020-03-01 UTC,1 / 2020-03-11 UTC,2", {0: 1, 10: 2}),
        ("date,n / 2020年3月1日,1 / 2020年4月1日,2", {0: 1, 31: 2}),
        ("date,n / 2020. 03. 01.,1 / 2020. 04. 01.,2", {0: 1, 31: 2}),
        ("date,n / 2020.25,1 / 2020.5,2", {2020.25: 1, 2020.5: 2}),
        ("week,n / 52,1 / 51,2 / 2,3 / 1,4", {1: 4, 2: 3, 51: 2, 52: 1}),
        ("week,n / 3,1 / 4,5 / 1,2 / 2,3", {1: 2, 2: 3, 3: 1, 4: 5}),
        ("month,n / 1,1 / 10,5 / 12,2 / 2,3", {1: 1, 2: 3, 10: 5, 12: 2}),
        ("age,n / 11,1 / 12,5 / 1,2", {1: 2, 11: 1, 12: 5}),
        ("dateRep,n / 20200131,1 / 20200201,2", {0: 1, 1: 2}),
        ("month,n / Dec-19,1 / Jan-20,2 / Mar-20,3", {0: 1, 31: 2, 91: 3}),
        ("month,n / Dec-99,1 / Jan-00,2", {0: 1, 31: 2}),
        ("day;uptake / 0;0 / 7;12,5 % / 14;57%", {0: 0, 7: 0.125, 14: 0.57}),
        ("age,n / 0-4,1 / 5+,2 / Total population,3", {0: 1, 5: 2}),
        ("week,n / 1,1 / 52,2", {1: 1, 52: 2}),
        ("t,n / 1.05,1 / 2.11,2", {1.05: 1, 2.11: 2}),
        ("n,date / 1,2020-03-01 / 2,2020-03-04", {0: 1, 3: 2}),
    ],
)
def test_a_table(text, expected):
    assert points(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,r / 0,1 / 1,2 / ,3", "line 4: an empty cell"),
        ("day,r / 0,<5 / 1,2 / 2,3", "line 2: '<5'"),
        ("day,r / 0,1 / 1,2 / 2,pending", "line 4: 'pending'"),
        ("day,r / 0,NA / 1,NA", "no value in the column"),
        ("age,r / 0,1 / 5+,2 / 10,3", r"line 3: '5\+'"),
        ("age,r / 0-4,1 / 05-Sep,2 / 10+,3", "line 3: '05-Sep'.*age band"),
        ("age,r / 0-4,1 / 43713,2 / 10-14,3", "43713"),
        ("date,n / 03/04/2020,1 / 04/04/2020,2", "dayfirst="),
        ("date,n / 13/04/2020,1 / 04/14/2020,2", "month first"),
        ("date,n / 20-03-01,1 / 20-03-05,2", r"in full, as in 2020-03-0\d.*dayfirst=True reads it as 20 March 200\d"),
        ("date,n / 10-03-01,1 / 10-03-05,2", "2010-03-01.*10 March 2001.*dayfirst=False reads it as 3 October 2001"),
        ("date,n / 19-12-01,1 / 20-01-01,2 / 20-02-01,3", "could begin with the year"),
        ("week,n / 50,1 / 51,5 / 52,9 / 1,12 / 2,7", "line 5: the count starts again.*2021-W01"),
        ("week,n / 2,1 / 1,5 / 52,9 / 51,12", "line 4: the count starts again"),
        ("week,n / 51,NA / 52,5 / 1,9", "starts again"),
        ("KW,n / 49,1 / 50,5 / 2,9", "starts again"),
        ("month,n / 7,1 / 10,5 / 1,9 / 4,2", "starts again"),
        ("day,n / 364,1 / 365,5 / 1,9", "starts again"),
        ("day,n / 29,1 / 30,5 / 1,9", "starts again"),
        ("51,1 / 52,5 / 1,9", "starts again"),
        ("month,n / 7,1 / 10,5 / 1,9 / 4,2 / 7,3", "comes twice.*starts again"),
        ("day,n / 20200131,1 / 20200201,2", 'start="20200131"'),
        ("20200131,1 / 20200201,2", 'start="20200131"'),
        ("date,n / Jan-20,1 / Jan-21,2", "line 2: 'Jan-20' could end in a year or a day"),
        ("date,n / Jan-31,1 / Feb-01,2", "could end in a year or a day"),
        ("date,n / 2020-02-30,1 / 2020-03-01,2", "line 2: '2020-02-30' is not a date"),
        ("date,n / 1 Mar,1 / 2 Mar,2", "is not a date"),
        ("date,n / 43891,1 / 43892,2", "start="),
        ("season,n / 2009-10,1 / 2010-11,2", "a month or a season"),
        ("time,n / 2020-03-01T12:00Z,1 / 2020-03-02,2", "time zone"),
        ("date;n / 11.2020;1,5 / 12.2020;2 / 01.2021;3", "'11.2020' looks like a date"),
        ("Zeit;n / 30.03;1,5 / 31.03;2 / 01.04;3", "'30.03' looks like a date"),
        ("date,n / 01032020,1 / 02032020,2", "looks like a date"),
        ("month,n / 202012,1 / 202101,2", "looks like a date"),
        ("year_week,n / 2020-10,1 / 2020-11,2", "looks like a week"),
        ("week,n / 202052,1 / 202053,2 / 202101,3", "looks like a week"),
        ("date,n / 1/31/20,1 / 1/31/80,2", "centuries.*start="),
        ("date,n / 1 Mar 2020,1 / 1 Mai 2020,2", "line 3: '1 Mai 2020' is not a date in a known spelling"),
        ("date,n / 1 Mai 2020,1 / 2 Mai 2020,2", "line 2: '1 Mai 2020' is not a date in a known spelling"),
        ("rate,day / 0.1,0 / 0.2,7", "which are x and y"),
    ],
)
def test_a_table_that_is_refused(text, message):
    with pytest.raises(ArgumentError, match=message):
        points(text)


def test_the_options_of_dates():
    text = "date,n / 03/04/2020,1 / 04/04/2020,2"
    assert points(text, dayfirst=True) == {0: 1, 1: 2}
    assert points(text, dayfirst=False) == {0: 1, 31: 2}
    for start in ("2020-04-01", "1 April 2020", datetime.date(2020, 4, 1), np.datetime64("2020-04-01")):
        assert points(text, dayfirst=True, start=start) == {2: 1, 3: 2}
    assert points("date,n / 43891,1 / 43893,2", start=pd.Timestamp("2020-03-02")) == {-1: 1, 1: 2}
    for content, options, message in (
        ("date,n / 13/04/2020,1", {"dayfirst": False}, "not a date with dayfirst=False"),
        ("date,n / 2020-04-13,1", {"start": "03/04/2020"}, "read one way"),
        ("day,n / 0,1", {"start": "2020-04-13"}, "no dates"),
    ):
        with pytest.raises(ArgumentError, match=message):
            points(content, **options)


def test_percentages_as_names_and_labels():
    assert points("t,2.5%,97.5% / 0,1,2 / 1,3,4", x="t", y="97.5%") == {0: 2, 1: 4}
    assert points("t,uptake,n / 0,10%,1 / 0,20%,2 / 1,20%,3", x="t", y="n", where={"uptake": "20%"}) == {0: 2, 1: 3}


def test_start_settles_the_century():
    assert points("day,n / 20200131,1 / 20200201,2", start="20200131") == {0: 1, 1: 2}
    assert points("date,n / 1/31/18,1 / 1/31/19,2", start="1918-01-01") == {30: 1, 395: 2}
    assert points("date,n / 12/31/99,1 / 1/31/00,2", start="2000-01-01") == {-1: 1, 30: 2}
    assert points("date,n / 1/31/20,1 / 1/31/80,2", start="1920-01-31") == {0: 1, 21915: 2}


def test_decimals_that_look_like_dates():
    assert points("date,n / 1.05,1 / 2.11,2", decimal=".") == {1.05: 1, 2.11: 2}


def test_columns_of_one_name():
    with pytest.raises(ArgumentError, match='columns 0, 2 are all named "age"'):
        points("age,q,age / 0,1,4 / 5,2,9", x="age", y="q")


def test_a_label_that_spans_rows():
    rows = [["sex", "age", "q"], ["m", 0, 1], [None, 5, 2], ["f", 0, 3], [None, 5, 4]]
    nested = "land,sex,age,q / A,m,0,9 / ,,5,9 / ,f,0,9 / ,,5,9 / B,m,0,1 / ,,5,2 / ,f,0,3 / ,,5,4"
    for source, where in (
        (workbook(life=rows), {"sex": "f"}),
        ("sex,age,q / 0,0,1 / ,5,2 / 1,0,3 / ,5,4", {"sex": 1}),
        (nested, {"land": "B", "sex": "f"}),
        ("sex,age,q / f,0,3 / ,0,9 / f,5,4 / ,5,9", {"sex": "f"}),
        ("sex,age,q / f,0,3 / f,5,4 / ,0,9 / ,5,9", {"sex": "f"}),
        ("age,q,note / 0,3,ok / 2,9, / 5,4,ok", {"note": "ok"}),
    ):
        assert points(source, x="age", y="q", where=where) == {0: 3, 5: 4}
    with pytest.raises(ArgumentError, match="line 3: the empty cell.*lines="):
        points("sex,age,q / m,0,1 / ,5,2 / f,1,3 / ,5,4", x="age", y="q", where={"sex": "f"})


def test_the_groups_of_a_file_share_its_first_date_and_its_order():
    text = "site,date,n / A,01/03/2020,1 / A,15/03/2020,2 / B,05/03/2020,3 / B,06/03/2020,4"
    assert points(text, where={"site": "B"}) == {4: 3, 5: 4}


def test_public_files(data):
    school = Table.from_csv(data / "outbreaks" / "boarding_school.csv", "date", "in_bed", start="1978-01-21")
    assert school.x.tolist() == list(range(1, 15)) and school.y[:3].tolist() == [3, 8, 26]
    for path in (data / "contacts").glob("*.csv"):
        expected = pd.read_csv(path, index_col=0).squeeze()
        assert read_matrix(path) == pytest.approx(expected.to_numpy(), rel=1e-14)


# ---- Workbooks


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return io.BytesIO(stream.getvalue())


def test_a_workbook(tmp_path):
    rows = [["Contacts"], [], [None, "age", "old", "young"], [None, "young", 2, "1,5"], [None, "old", 4, 3.125]]
    (path := tmp_path / "contacts.xlsx").write_bytes(workbook(notes=[["From a survey"]], home=rows).read())
    assert read_matrix(path).tolist() == [[1.5, 2], [3.125, 4]]
    series = [["date", "n"], [datetime.date(2020, 3, 4), 1], [datetime.datetime(2020, 3, 5, 6), 2], ["2020-03-09"]]
    assert points(workbook(cases=series)) == {0: 1, 1.25: 2}


def test_one_of_several_sheets_must_be_chosen():
    sheets = {"home": SQUARE, "work": [[7, 6]]}
    with pytest.raises(ArgumentError, match='home, work.*sheet="home"'):
        read_matrix(workbook(**sheets))
    assert read_matrix(workbook(**sheets), sheet="Work").tolist() == [7, 6]
    assert read_matrix(workbook(**sheets), sheet=0).tolist() == SQUARE
    with pytest.raises(ArgumentError, match='Did you mean "work"'):
        read_matrix(workbook(**sheets), sheet="wrok")


def test_a_formula_needs_its_value():
    uncalculated = workbook(sums=[[1.5, 2], [3, "=2*B1"]])
    with pytest.raises(ArgumentError, match="formula in B2"):
        read_matrix(uncalculated)
    with zipfile.ZipFile(uncalculated) as old, zipfile.ZipFile(calculated := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v></v>", b"<v>4</v>"))
    assert read_matrix(io.BytesIO(calculated.getvalue())).tolist() == SQUARE


def test_limits_and_other_formats(monkeypatch):
    whole = workbook(home=SQUARE).read()
    for data, message in ((whole[:-99], "not an Excel workbook"), (b"\xd0\xcf\x11\xe0\xa1", "old .xls")):
        with pytest.raises(ArgumentError, match=message):
            read_matrix(io.BytesIO(data))
    for module, limit in ((workbooks, "MAX_CELLS"), (workbooks, "MAX_UNPACKED_BYTES"), (sources, "MAX_BYTES")):
        monkeypatch.setattr(module, limit, 3)
        with pytest.raises(ArgumentError, match=r" 3 \w+, the limit"):
            read_matrix(io.BytesIO(whole))


def test_the_readers_import_their_libraries_when_they_are_called():
    code = """import io, sys
sys.modules.update(dict.fromkeys(["charset_normalizer", "dateutil", "openpyxl"]))
import epigen
for source in io.BytesIO(b"0,1"), io.StringIO("2020-03-01,1"), io.BytesIO(b"PK\\x03\\x04"):
    try:
        epigen.Table.from_csv(source)
    except epigen.errors.MissingPackageError as error:
        print(str(error).split()[-1])"""
    assert python(code).replace('".', "").split() == ["charset-normalizer", "python-dateutil", "openpyxl"]


# ---- The command line


@pytest.fixture(scope="module")
def system():
    return epigen.Model("index i, j in 1..2; table b(t); x[i]' = b*N[i] + sum(C[i, j], j)").system


@pytest.mark.parametrize(
    ("name", "text", "words", "expected"),
    [
        ("C", "0,5 / 1.5,2 / 3,4", "", SQUARE),
        ("C", "0,1.5,2 / 5,3,4", "", SQUARE),
        ("C", "a;b / 1,500;2 / 3;4 / 5;6", ":decimal=,:lines=1-3:header=yes:labels=False", SQUARE),
        ("C", "0,0,1.5 / 0,5,2 / 5,0,3 / 5,5,4", "", SQUARE),
        ("N", "g,n / a,1 / b,3 / Mean,2", ":total=yes", [1, 3]),
        ("N", "id,N,m / 7,1,2 / 3,3,4", ":labels=id,2", [1, 3]),
        ("b", "date,n / 03/04/2020,1 / 04/04/2020,2", ":dayfirst=yes:start=2020-04-01:step", [2, 3]),
        ("b", "start,n / 2020-04-03,1 / 2020-04-04,2", ":start=2020-04-03", [0, 1]),
        ("b", "day,n,start / 0,1,a / 1,1,b / 2,1,b", ":day:n:start=b", [1, 2]),
    ],
)
def test_options_on_the_command_line(name, text, words, expected, system, tmp_path):
    (path := tmp_path / "values.csv").write_text(file(text).read())
    value = settings(Namespace(set=[f"{name}={path}{words}"]), system)[name]
    assert getattr(value, "x", value).tolist() == expected


def test_the_labels_of_a_model_show_that_all_is_a_group(tmp_path):
    system = epigen.Model("index i in ['AML', 'CLL', 'ALL']; x[i]' = N[i]").system
    (path := tmp_path / "cases.csv").write_text("g,n\nAML,10\nCLL,20\nALL,30\n")
    assert settings(Namespace(set=[f"N={path}"]), system)["N"].tolist() == [10, 20, 30]


def test_a_group_without_values_does_not_get_those_of_another(tmp_path):
    system = epigen.Model("index i in ['young', 'old']; table b[i](t); x[i]' = b[i]").system
    (path := tmp_path / "doses.csv").write_text("day,young,old\n0,1,NA\n1,2,NA\n")
    with pytest.raises(ArgumentError, match='no value in the column "old"'):
        settings(Namespace(set=[f"b={path}"]), system)


def test_a_sheet_and_a_misspelt_option_on_the_command_line(system, tmp_path):
    (path := tmp_path / "values.xlsx").write_bytes(workbook(home=[[1]], work=SQUARE).read())
    assert settings(Namespace(set=[f"C={path}:sheet=work"]), system)["C"].tolist() == SQUARE
    for words, message in (("shet=work", 'Did you mean "sheet"'), ("header=maybe", "True or False")):
        with pytest.raises(ArgumentError, match=message):
            settings(Namespace(set=[f"C={path}:{words}"]), system)


# ---- Any value at all

MASKED = np.ma.array([0.0, 1.0], mask=[False, True])
ODD = [None, True, -1, 10**5000, 1e308, np.nan, 1j, "", "a\0", b"0,1", (), [[]], [None, 1], [[1], [2, 3]], {}, {1: 2}]
ODD += [
    {"a": [1]},
    {"a": 10**5000},
    {0, 1},
    object(),
    len,
    np.ones((2, 2, 2)),
    np.array(["a", "b"]),
    MASKED,
    io.StringIO,
]
ODD += [np.ma.masked, [10**400, 1], [-1e308, 1e308], np.datetime64("NaT"), pd.NaT, pd.NA, pd.Series([1, None]), (0, 0)]


@pytest.mark.filterwarnings("error")
def test_any_argument_gives_a_result_or_an_epigen_error(tmp_path):
    (closed := io.StringIO()).close()
    table = Table([0, 1], [0, 2])
    shared = ["header", "labels", "decimal", "separator", "sheet", "lines"]
    calls = [read_matrix, Table.from_csv, table, lambda v: Table(v, [1, 2]), lambda v: Table([1, 2], v)]
    calls += [lambda v: Table(v, v), lambda v: Table([0], [1], v)]
    calls += [lambda v, name=name: read_matrix(file("a,b / 1.5,2"), **{name: v}) for name in shared]
    calls.append(lambda v: read_matrix(file("a,b / 1.5,2"), total=v))
    for name in (*shared, "x", "y", "kind", "where", "dayfirst", "start"):
        calls.append(lambda v, name=name: Table.from_csv(file("d,a / 2020-03-01,2"), **{name: v}))
    refused = 0
    for call in calls:
        for value in (*ODD, tmp_path, closed):
            try:
                call(value)
            except epigen.EpigenError:
                refused += 1
    assert refused > 0.8 * len(calls) * len(ODD)


def test_masked_entries_are_no_data():
    for call in (
        lambda: Table([0, 1], MASKED),
        lambda: Table(MASKED, [0, 1]),
        lambda: Table([0, 1], [[MASKED], [MASKED]]),
        lambda: Table([0, 1], [1, np.ma.masked]),
        lambda: Table([0], [1])(MASKED),
    ):
        with pytest.raises(ArgumentError, match="masked"):
            call()
    assert Table(np.ma.array([0, 1]), [Fraction(1, 2), Decimal(2)]).y.tolist() == [0.5, 2]


def test_a_table_at_any_number():
    table = Table([0, 1], [3, 5])
    assert table([-np.inf, 0.5, 10**30, np.inf]).tolist() == [3, 4, 5, 5]
    assert np.isnan(table(np.nan)) and table(0.5 + 1e-20j).imag == 2e-20


def test_open_files(tmp_path):
    (path := tmp_path / "m.csv").write_text("1.5,2\n3,4\n", encoding="utf-16")
    with path.open("rb") as binary, path.open(encoding="utf-16") as text, path.open(encoding="utf-8") as wrong:
        assert read_matrix(binary).tolist() == read_matrix(text).tolist() == SQUARE
        with pytest.raises(ArgumentError, match="m.csv was opened in another encoding"):
            read_matrix(wrong)
