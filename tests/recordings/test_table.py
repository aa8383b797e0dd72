import pytest

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import read_table

KNOWN = ("name", "address", "scale")


@pytest.fixture
def read(tmp_path):
    def read(text, expected=KNOWN):
        (tmp_path / "map.csv").write_text(text, encoding="utf-16")
        return read_table(tmp_path / "map.csv", expected)

    return read


@pytest.mark.parametrize("expected", [KNOWN, ()])
@pytest.mark.parametrize(
    "text",
    [
        "name,address,scale\noil,40001,0.1\nflow,31,\n",
        "Register map;;\nRevision;3;\n\nNAME;Address;Scale (x)\n;-;[1]\noil;40.001;0,1\n;;\nflow;0x1F\n",
        '# from the manual\nScale\tName\tAddress\t\n0.1\t oil \t"40,001"\t\n\tflow\t31.0\t\n',
        "name,type,address,scale\noil,int16,40001,0.1\nflow,bit,31,\nTotal,,40032,0.1\n",
    ],
)
def test_every_form_reads_the_same(read, text, expected):
    table = read(text, expected)
    name, address, scale = map(table.column, KNOWN)
    entries = [(row.cells[name], table.number(row, address), table.number(row, scale)) for row in table.rows]
    assert entries == [("oil", 40001, 0.1), ("flow", 31, None)]
    assert all(isinstance(entry[1], int) for entry in entries)


def test_errors_name_the_line(read):
    table = read('Title\n\nname,address\n"two\nlines",1\noil,forty\nflow,"1,234"\n')
    assert [row.line for row in table.rows] == [4, 6, 7]
    assert table.column("register") is None
    with pytest.raises(SetupError, match="line 6, column 'address': 'forty' is not a number"):
        table.number(table.rows[1], 1)
    with pytest.raises(SetupError, match=r"line 7.*could be"):
        table.number(table.rows[2], 1)
    with pytest.raises(SetupError, match="line 2: 3 cells"):
        read("name,scale\noil,0,1\n")
    with pytest.raises(SetupError, match="line 2: a quotation mark"):
        read('name,scale\n"oil,1\nflow,2\n')
    with pytest.raises(SetupError, match="empty"):
        read("\n")


def test_a_list_of_one_column_keeps_its_spaces(read):
    assert [row.cells for row in read("name\noil temp\nwater flow\n").rows] == [
        ("oil temp",),
        ("water flow",),
    ]


def test_the_header_settles_the_separator(read):
    table = read("name,address\nlevel,ns=2;i=7\nflow,ns=2;i=8\n")
    assert table.rows[0].cells == ("level", "ns=2;i=7")
