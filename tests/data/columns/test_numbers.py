import pytest


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["0,5", "12"], [0.5, 12]),
        (["1,234.5", "1,234", "2"], [1234.5, 1234, 2]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1 234", "1\N{NARROW NO-BREAK SPACE}234,5", "1'234.5"], [1234, 1234.5, 1234.5]),
        (["1,5E+01", ",5", " 3 "], [15, 0.5, 3]),
        (["\uff11\uff12\uff0e\uff15", 3], [12.5, 3]),
    ],
)
def test_spellings(from_exact_times, cells, numbers):
    assert from_exact_times(cells).time.tolist() == numbers


@pytest.mark.parametrize("cell", ["12²", "1,2,3", "1 2", "about 3", "inf", "-1", "1e999", True])
def test_what_is_no_time_is_refused(from_times, cell):
    with pytest.raises(ValueError, match="on row 1"):
        from_times(["7", cell])


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_two_readings_need_the_keyword(from_exact_times, cell, point, comma):
    with pytest.raises(ValueError, match=r"on row 1.*decimal="):
        from_exact_times(["2", cell])
    assert from_exact_times([cell], decimal=".").time[0] == point
    assert from_exact_times([cell], decimal=",").time[0] == comma


def test_the_given_mark_is_enforced(from_times):
    with pytest.raises(ValueError, match='written with decimal=","'):
        from_times(["2.5"], decimal=",")


@pytest.mark.parametrize(
    ("text", "time", "total"),
    [
        ("age,pos,tot\n1.234,1,5\n", 1.234, 5),
        ("age,pos,tot\n1.125,1,5\n12,1,5\n", 1.125, 5),
        ("age;pos;tot\n0,5;1;12.000\n", 0.5, 12000),
        ("age;pos;tot\n1;1;1.000\n2;1;950\n", 1, 1000),
        ('age,pos,tot\n1,1,"1,000"\n2,1,950\n', 1, 1000),
        ("age,pos,tot\n0.500,1.000,12.000\n", 0.5, 12),
        ("age\tpos\ttot\tweight\n1.234\t1\t5\t70.5\n", 1.234, 5),
        ("age;pos;tot;weight\n1.234;1;5;70,5\n", 1234, 5),
    ],
)
def test_the_rest_of_the_file_settles_the_mark(read_exact, text, time, total):
    data = read_exact(text)
    assert (data.time[0], data.total[0]) == (time, total)


@pytest.mark.parametrize(
    "text",
    [
        "age;pos;tot\n1;1;12.000\n",
        "age,pos,tot\n1,1,1.000\n2,1,950\n",
        "age,pos,tot\n1,1,1.000\n",
        "age,pos,tot\n1.200,1,2\n350,1,2\n",
        "age,pos,tot\n1.095,1,2\n365,1,2\n",
    ],
)
def test_a_thousand_is_never_read_as_one_in_silence(read_text, text):
    with pytest.raises(ValueError, match=r"line 2.*decimal="):
        read_text(text)
