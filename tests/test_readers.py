"""Files as people save them give the clean result, or a message that names the cause."""

import bz2
import gzip
import lzma

import pandas as pd
import pytest

import epigraph as eg

CLEAN = "i,j,day,weight\n007,NA,2020-03-13,0.5\nNA,Zoë,2020-04-02,2\n"
ROWS = [
    ["007", "NA", pd.Timestamp("2020-03-13"), 0.5],
    ["NA", "Zoë", pd.Timestamp("2020-04-02"), 2],
]


def dated(first, second):
    return CLEAN.replace("2020-03-13", first).replace("2020-04-02", second)


VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2, fast": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "titles": "Ward 3, spring\n,,,\n\n" + CLEAN.replace("0.5\n", "0.5\n\n,,,\n") + "\n\n",
    "comment": "# made by hand\n" + CLEAN,
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "synonyms": CLEAN.replace("i,j,day,weight", "Source,TARGET,Date,Weight"),
    "numbered": CLEAN.replace("i,j,day", "Person 1,Person 2,Timestamp"),
    "day first": dated("13/03/2020", "02/04/2020"),
    "month first": dated("3/13/2020 11:59 PM", "4/2/2020 12:00 AM"),
    "dots": dated("13.03.2020", "02.04.2020"),
    "named months": dated("13 Mar 2020", '"April 2, 2020"'),
    "compact": dated("20200313", "20200402"),
    "offsets": dated("2020-03-13T00:30:00+01:00", "2020-04-02T23:30:00Z"),
}


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file"

    return write


def rows(path, **options):
    return eg.read_contacts(path, **options).to_frame().to_numpy().tolist()


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_as_the_clean_file(file, name):
    assert rows(file(VARIANTS[name])) == ROWS


def test_parquet_and_xlsx(tmp_path):
    frame = pd.DataFrame(ROWS, columns=["From", "To", "Date", "Weight"])
    frame.to_parquet(tmp_path / "c.parquet")
    frame.to_excel(tmp_path / "c.xlsx", index=False, startrow=2, startcol=1)
    assert rows(tmp_path / "c.parquet") == rows(tmp_path / "c.xlsx") == ROWS


def test_a_windows_code_page_is_read_with_a_warning(file):
    with pytest.warns(eg.DataWarning, match="row 3: not UTF-8.*--encoding"):
        assert rows(file(CLEAN.encode("cp1252"))) == ROWS


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        ("i,j,day\na,b,03/04/2020\n", "row 2.*day/month or month/day", {"date_format": "%d/%m/%Y"}),
        (dated("13/03/20", "02/04/20"), "row 2.*--date-format", {"date_format": "%d/%m/%y"}),
        (CLEAN.split("\n", 1)[1], "no header.*--columns", {"columns": "i,j,day,weight"}),
        ("i\tj\tday\tweight\na\tb\t0\t1,500\n", "row 2.*--decimal", {"decimal": ","}),
        ("i;j;day;weight\na;b;0;1.500\n", "row 2.*--decimal", {"decimal": "."}),
        (
            "i,j,date,time\na,b,2020-01-01,9:00\n",
            "both 'date' and 'time'",
            {"columns": "i,j,day,x"},
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(file, content, message, option):
    with pytest.raises(eg.InputError, match=message):
        rows(file(content))
    assert rows(file(content), **option)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (CLEAN.encode() + "Zoë,Éa,2020-04-02,1\n".encode() + b"\xff", "row 5: a byte is not UTF-8"),
        (b"PAR1 and no more", "not a readable Parquet"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (CLEAN + '"a,b,2020-04-02,1\n', "row 4: a quote is never closed"),
        (CLEAN + "1.23457E+11,b,2020-04-02,1\n", "row 4.*rounded this id"),
        (dated("2020-02-30", "2020-04-02"), "row 2: day is '2020-02-30'"),
    ],
)
def test_broken_files(file, content, message):
    with pytest.raises(eg.InputError, match=message):
        rows(file(content))


def test_a_mistyped_year_is_refused_with_its_row(file):
    contacts = eg.read_contacts(file(CLEAN + "a,b,2202-03-20,1\n"))
    with pytest.raises(eg.TooLargeError, match="row 4: day 2202-03-20"):
        eg.Model(contacts, eg.SIR(0.1, 0.1))


def test_results_in_many_words(file):
    words = [
        "POS",
        "+",
        "Detected",
        "1",
        "TRUE",
        "neg",
        "-",
        "Not detected",
        "0",
        "inconclusive",
        "",
    ]
    table = eg.read_table(file("ID,Test date,Outcome\n" + "".join(f"a,1,{w}\n" for w in words)))
    with pytest.warns(eg.DataWarning, match=r"skipped 2 rows.*row 11"):
        assert eg.Tests(table).frame["result"].tolist() == [True] * 5 + [False] * 4


def test_ids_match_across_types_and_near_misses_warn(file):
    contacts, disease = (
        pd.DataFrame({"i": ["7", "008"], "j": ["x", "x"], "day": 0}),
        eg.SIR(0.1, 0.1),
    )
    tests = eg.Tests(eg.read_table(file("person,day,result\n7,1,+\n")))
    assert list(eg.Model(contacts, disease, [tests]).graph.people) == ["008", "7", "x"]
    for person, doubt in (("8", "though '008' is"), ("y", "none of its ids")):
        with pytest.warns(eg.DataWarning, match=doubt):
            eg.Model(contacts, disease, [eg.Tests(tests.frame.assign(person=person))])


def test_a_listing_in_both_directions_counts_once(file):
    with pytest.warns(eg.DataWarning, match="each counts once"):
        contacts = eg.read_contacts(file("i,j,day\n1,2,0\n2,3,1\n2,1,0\n3,2,1\n"))
    assert eg.Model(contacts, eg.SIR(0.1, 0.1)).graph.contacts()["weight"].tolist() == [1] * 4


def test_timestamps_are_binned(file):
    path = file("100\t1\t2\n3599\t1\t2\n3600\t1\t3\n")
    assert [row[0] for row in rows(path, columns="day,i,j", step="1h")] == [0, 0, 1]
    hourly = eg.read_contacts(file(dated("2020-03-13 09:40", "2020-03-13 13:05")), step="2h")
    assert eg.Model(hourly, eg.SIR(0.1, 0.1)).last_day == pd.Timestamp("2020-03-13 14:00")


@pytest.mark.parametrize(
    ("name", "options", "people"),
    [
        ("hospital/tij_hospital.dat", "--columns day,i,j --step 1d --row-weight 0.02", 75),
        ("haslemere/Kissler_DataS1.csv", "--columns day,i,j,distance --step 192", 469),
    ],
)
def test_sensor_logs_run_as_they_are(command, shared_data, name, options, people):
    status, _, error = command(f"infer {shared_data / name} {options} --out risk.csv")
    assert (status, len(pd.read_csv("risk.csv"))) == (0, people)
    assert " converged in" in error
