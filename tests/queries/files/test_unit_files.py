import gzip

import pytest

from dps4s._errors import InputError
from dps4s.queries.files import read_units


@pytest.mark.parametrize(
    "text",
    [
        "1234.5 7 007 \n-2 7\n",
        "# units\nweight,a,b\n1234.5,7,007\n-2,7,\n",
        'Title\n"1,234.5",7,007\n-2,7,NA\n',
        "1.234,5;7;007\r\n−2;7;-1\r\n",
        "1234,5\t7\t007\n-2e0\t7\n",
        "1234.5 7 007\nnan 1 2\ninf 1 2\n1e999 1 2\n5\n1 a b c\n-2 7\n",
    ],
)
def test_forms_of_two_units(tmp_path, text):
    (tmp_path / "u").write_bytes(text.encode())
    units, names = read_units(tmp_path / "u", owners=2)
    assert (units.weights.tolist(), units.owners.tolist()) == ([1234.5, -2], [[0, 1], [0, -1]])
    assert names is None


def test_a_folder_has_groups_in_natural_order_and_shared_users(tmp_path):
    (tmp_path / "g10.txt.gz").write_bytes(gzip.compress(b"1 bob cat\n"))
    (tmp_path / "g2.csv").write_text("2,ann,bob\n")
    for name in ("g3.txt", "README.md", ".DS_Store"):
        (tmp_path / name).touch()
    units, names = read_units(tmp_path, owners=3, weight_range=(0, 5))
    assert names == ["g2", "g3", "g10"]
    assert units.owners.tolist() == [[0, 1, -1], [1, 2, -1]]
    assert (units.groups.tolist(), units.n_groups, units.weight_range) == ([0, 2], 3, (0, 5))


def test_an_empty_file_has_the_same_shape(tmp_path):
    (tmp_path / "u").touch()
    assert read_units(tmp_path / "u", owners=3)[0].owners.shape == (0, 3)


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="has no files"):
        read_units(tmp_path, owners=2)
    with pytest.raises(InputError, match="owners must be"):
        read_units(tmp_path, owners=0)
    for line, message in [("1 a b c\n", "more than 2 owners"), ("a b\n", "not a file of units")]:
        (tmp_path / "u").write_text(line * 5)
        with pytest.raises(InputError, match=message):
            read_units(tmp_path / "u", owners=2)


def test_stack_overflow(real_data):
    units, names = read_units(real_data / "stackoverflow" / "c2a-edge", owners=2)
    assert (len(units.owners), names) == (108_900, list("0123456789"))
