import pytest

from dps4s._errors import InputError
from dps4s.queries.graphs import read_graph


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "g").write_bytes(text if isinstance(text, bytes) else text.encode())
        graph = read_graph(tmp_path / "g", **options)
        return list(zip(graph.tails.tolist(), graph.heads.tolist(), strict=True))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 10\n",
        "% a\n# b\n\n 10\t2 \n2  1\n1 2\n1 1\n# end",
        "1,2,0.5\r\n2,10,1\r\n,,\r\n",
        "a;b\n1;2\n2;10\n",
        "Friends in 2024, all\n\nx|y\n1|2\n2|10\n",
        "1 2 0,5\n2 10 1,5\n",
        "source,target\nann,bob\nbob,carl\n",
        "My network\nFrom\tTo\nann a\tbob b\nbob b\tcarl c\n",
        "id,weight,Source,Target\n0,1,ann,bob\n1,1,bob,carl\n",
        ",node_1,node_2\n0,ann,bob\n1,bob,carl\n",
        '"an, a","bo, b"\n"bo, b",carl c\n',
        '"a a" "b b"\n"b b" "c c"\n',
        "a b {'w': 1, 'x': 2}\nb c {'w': 1, 'x': 2}\n",
        "7 07\n07 007\n",
        "9007199254740992 9007199254740993\n9007199254740993 9007199254740994\n",
        "1,2\n2,10\n3,NA\n4,\n5\n",
        "1 bob\nbob carl\n",
        "1 2\n2 10\n".encode("utf-16"),
        b'1 2\n"x\n\xff\x00\n2 10\n',
    ],
)
def test_forms_of_one_path(read, text):
    assert read(text) == [(0, 1), (1, 2)]


def test_order_of_nodes_does_not_depend_on_other_names(read):
    numbered = read("10 9\n9 100\n", directed=True)
    assert numbered == read("10 9\n9 100\nsomeone else\n", directed=True)[:2] == [(0, 2), (1, 0)]


@pytest.mark.parametrize("text", ["", "\n\n", "# none\n", "source,target\n", "1 1\n"])
def test_no_edges(read, text):
    assert read(text) == []


def test_the_form_can_be_pinned(read):
    assert len(read("from to\n1 2\n", header=False)) == 2
    assert len(read("ann bob\nbob carl\n", header=True)) == 1
    assert len(read("a,b c\na,c c\n", separator="space", header=False)) == 2


def test_refusals(read):
    with pytest.raises(InputError, match="two node names"):
        read("1\n2\n3\n4\n")
    with pytest.raises(InputError, match="separator"):
        read("1 2\n", separator="x")
    with pytest.raises(InputError, match="encoding"):
        read("1 2\n", encoding="x")


@pytest.mark.parametrize(
    ("name", "nodes", "edges"), [("condmat.txt.gz", 23_133, 93_439), ("lastfm.csv", 7_624, 27_806)]
)
def test_real_files(real_data, name, nodes, edges):
    graph = read_graph(real_data / "graphs" / name)
    assert (graph.n_nodes, len(graph.tails)) == (nodes, edges)
