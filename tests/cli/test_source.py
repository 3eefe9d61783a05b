import pytest

from pmcstatus.cli.source import load_population


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0-19,1200\n20+,950\n", "utf-8-sig"),
        (
            "Census, 2020;\r\n\r\nÂge;N\r\n0-19;1.200\r\n20+;950\r\nTotal;2.150\r\n;\r\n",
            "cp1252",
        ),
        ('age,people,\n0-19,"1,200",\n20+,950,\n', "utf-8"),
        ("age\tpeople\n0-19\t1 200\n20+\t950\n", "utf-16"),
    ],
)
def test_a_population_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "census.csv").write_bytes(text.encode(encoding))
    assert load_population(tmp_path / "census.csv").to_dict() == {"0-19": 1200, "20+": 950}
