import datetime
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sccsjax.errors import InputError, SccsWarning
from sccsjax.io.formats import delimited
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table


@pytest.fixture
def read(tmp_path):
    def read(content, **reading):
        path = tmp_path / "cases.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Table(path, "case", reading=Reading(**reading))

    return read


ROWS = st.lists(
    st.tuples(
        st.sampled_from(["007", "7", "A-1", "9007199254740993"]),
        st.none() | st.integers(-400, 39_000),
        st.none() | st.dates(datetime.date(1850, 1, 1), datetime.date(2100, 1, 1)),
        st.integers(-9999, 9999).map(lambda hundredths: hundredths / 100),
        st.sampled_from(["Zoë", "two words", "a,b;c|d", 'say "no"', "line\nbreak"]),
    ),
    max_size=8,
)
DIALECTS = st.fixed_dictionaries(
    {
        "separator": st.sampled_from([",", ";", "\t", "|", " ", "   ", ", "]),
        "decimal": st.sampled_from(".,"),
        "missing": st.sampled_from(["", "NA", ".", "NULL"]),
        "date": st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%Y-%m-%dT23:10:00Z"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "title": st.sampled_from([[], ["Each case of 2021, by site", ""], ["Exported: today", "Rows: 9"]]),
        "header": st.sampled_from([str, str.upper, "{} ".format]),
        "filler": st.sampled_from([[], [""], ["  "]]),
        "quote_all": st.booleans(),
        "row_names": st.booleans(),
        "gzip": st.booleans(),
    }
)


def written(rows, dialect):
    def line(cells):
        special = set('"\n' + dialect["separator"])
        quote = [dialect["quote_all"] or special & set(cell) or (not cell and " " in special) for cell in cells]
        return dialect["separator"].join(
            '"' + cell.replace('"', '""') + '"' if quoted else cell for cell, quoted in zip(cells, quote, strict=True)
        )

    lines = [*dialect["title"], line([dialect["header"](name) for name in ("case", "age", "day", "score", "note")])]
    for number, (case, age, day, score, note) in enumerate(rows, 1):
        age = dialect["missing"] if age is None else str(age)
        day = dialect["missing"] if day is None else day.strftime(dialect["date"])
        name = f'"{number}"{dialect["separator"]}' if dialect["row_names"] else ""
        lines += [name + line([case, age, day, str(score).replace(".", dialect["decimal"]), note]), *dialect["filler"]]
    content = dialect["newline"].join(lines).encode(dialect["encoding"])
    return gzip.compress(content) if dialect["gzip"] else content


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(rows=ROWS, dialect=DIALECTS)
def test_every_dialect_gives_the_same_columns(tmp_path_factory, rows, dialect):
    rows = [*rows, ("01", 1, datetime.date(2021, 3, 14), 0.5, "x")]  # a date that settles day and month
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    path.write_bytes(written(rows, dialect))
    table = Table(path, "case")
    case, age, day, score, note = zip(*rows, strict=True)
    assert table.ids().tolist() == list(case)
    assert_array_equal(table.times("age").values, np.array(age, float))
    assert_array_equal(table.times("day").values, [(d - datetime.date(1970, 1, 1)).days if d else np.nan for d in day])
    assert_array_equal(table.numbers("score"), score)
    assert table.labels("note").tolist() == list(note)


@pytest.mark.parametrize(
    "text",
    [
        '"","case","end"\n"1",1,10\n"2",2,20\n',
        "case end\n1 1 10\n2 2 20\n",
        "  case   end\n     1    10 \n     2\t20\n",
        "case,end\n1,10,\n2,20,\n",
        "case,end,\n1,10\n2,20\n",
        "sep=;\ncase;end\n1;10\n;\n2;20\n;;;\n\x1a",
        "case,listing,\n,,\ncase,end,note\n1,10,case\n2,20,control\n",
        'case,end,"two\nlines"\n1,10,5" tall\n2,20,\n',
        "case,end,x,x\n1,10,0,0\n2,20,0,0\n",
    ],
)
def test_layouts(read, text):
    table = read(text)
    assert (table.ids().tolist(), table.numbers("end").tolist()) == ([1, 2], [10, 20])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\ufeff\r\n \n", "is empty"),
        (bytes(range(256)) * 4, "neither text nor"),
        (bytes(500), "neither text nor"),
        ("Title\n\ncase,end\n1,10\n\n2\n3,30\n", r"1 row without the 2 fields.*line 6 has 1 \('2'\)"),
        ("case,end\n1,10,5\n2,20,5\n", "3 fields, but its header has 2"),
        ('case,end,note\n1,10,a\n2,20,"open\n3,30,b\n', "quote that is not closed"),
        ("case,end,end\n1,2,3\n", "2 columns named 'end'"),
        ("1,10\n2,20\n", "no column 'end'"),
        ("id;ends\n1;10\n", "Did you mean 'ends'"),
        (b"case,end\n\x81\x8d,1\n", "set encoding"),
        (gzip.compress(b"case,end\n1,2\n", mtime=0)[:-9], "can't be read"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).numbers("end")


def test_a_legacy_code_page_is_a_warning_until_it_is_named(read):
    with pytest.warns(SccsWarning, match="encoding"):
        assert read("case,x\n1,é".encode("cp1252")).labels("x")[0] == "é"
    assert read("case,x\n1,ж".encode("cp1251"), encoding="cp1251").labels("x")[0] == "ж"


def test_commas_between_fields_make_the_point_decimal(read):
    assert read("case,x\n1,1.234").numbers("x") == 1.234
    with pytest.raises(InputError, match="decimal"):
        read("case;x\n1;1.234").numbers("x")


def test_one_column_and_no_rows(read):
    assert read("case\nA 1\nA 2\n").ids().tolist() == ["A 1", "A 2"]
    assert len(read("case,end").times("end").values) == 0


def large(separator, last):
    rows = "".join(f"{i},2021-03-04,a\n" for i in range(150_000))
    return f"\ufeffCafé study\n\ncase,day,note\n{rows}{last}\n".replace(",", separator)


@pytest.mark.parametrize("separator", ",\t ")
def test_a_large_clean_file_is_streamed(read, monkeypatch, separator):
    monkeypatch.delattr(delimited, "read")
    table = read(large(separator, "150000,NA,b"))
    assert_array_equal(table.ids(), np.arange(150_001))
    assert_array_equal(table.times("day").values[-2:], [18690, np.nan])
    assert table.labels("note").tolist()[-2:] == ["a", "b"]


def test_a_large_file_may_turn_irregular_late(read):
    table = read(large(",", "  \n007,5mar2021,b"))
    assert (table.ids()[-1], table.times("day").values[-1]) == ("007", 18691)
    with pytest.raises(InputError, match="line 150004 has 2"):
        read(large(",", "1,2"))
