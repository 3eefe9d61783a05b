import pytest

import pmcstatus as pcs


@pytest.mark.parametrize(
    "text",
    [
        "age,pos,tot\n1,2,3\n4,5,6",
        "age, pos, tot\n1, 2, 3\n   \n4 , 5 , 6 \n\n\n",
        "age,pos,tot\n1,2,3,\n4,5,6,,,\n,,\n",
        ",age,pos,tot,\n0,1,2,3,\n1,4,5,6,\n",
        "sep=;\nSurvey, by age\nDate:;2020\n\n AGE ;Pos;tot\n1;2;3\n4;5;6\n",
        "  age  pos   tot\n\n   1    2     3  \n  \n   4\t5     6\n",
        "age\t\tpos\ttot\n1\t2\t3\n4\t5\t\t6\n",
        "place of birth  age  pos  tot\nThe Hague       1    2    3\nDelft           4    5    6\n",
        '"age" "pos" "tot" "note"\n1 2 3 "a b"\n4 5 6 "c"\n',
        'age,pos,tot,"long\nname"\n1,2,3,"two\nlines"\n4,5,6,5" tall\n',
        "# age,pos,tot\n1,2,3\n4,5,6\n\x1a",
        "age,pos,tot,note\n1,2,3,\n4,5,6,\n",
    ],
)
def test_layouts(read_exact, text):
    data = read_exact(text)
    assert [data.time.tolist(), data.status.tolist(), data.total.tolist()] == [
        [1, 4],
        [2, 5],
        [3, 6],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,pos,tot\n1,2,3,4\n4,5,6,7\n", "3 names above 4 fields or more on line 2"),
        ("age,pos,tot,\n1,2,3,4\n", "3 names above 4 fields"),
        ("age,pos,tot\n" + "1,2,3\n" * 500 + "1,5,6,7\n", "4 fields or more on line 502"),
        ("age pos tot\n1 2 3\n1 2 1 300\n", "4 fields or more on line 3"),
        ("id,age,pos,tot\n1,1,2,3\n4,5,6\n", "header's 4 fields, got 3 on line 3"),
        ("id age pos tot\n1  1   2   3\n2      5   6\n", "header's 4 fields, got 3 on line 3"),
        ('id,age,pos,tot\n"a,b",5,6\n', "header's 4 fields, got 3 on line 2"),
        ('age,pos,tot,g\n1,2,3,a\n4,5,6,"b\n7,8,9,c\n', "quote.*opens on line 3"),
        ('age,pos,tot,g\n1,2,3,"\n4,5,6,b\n7,8,9,"\n', "quote.*from line 2 to line 4"),
        ('age pos tot g\n1 2 3 "\n4 5 6 b\n7 8 9 "\n', "quote.*from line 2 to line 4"),
        ('Title\n\nage,pos,tot,g\n1,2,3,"a\nb"\n\n4,x,6,c\n', "'x' on line 7"),
        ("Title\n\n age pos tot\n\n 1 2 3\n  \n 4 7 6\n", "got 7 of 6 on line 7"),
        ("Title;;\nYears;Pos;Tot\n1;2;3\n", "one of the columns, 'Years', 'Pos', 'Tot'; got 'age'"),
        ("A survey\na;b;c\n0,5;2;3\n", "one of the columns, 'a', 'b', 'c'"),
        ("age,pos,pos,tot\n1,2,2,3\n", "columns 2 and 3"),
        ("age:pos:tot\n1:2:3\n", "separator="),
    ],
)
def test_errors_give_the_cause_and_the_line(read_text, text, message):
    with pytest.raises(ValueError, match=message):
        read_text(text)


def test_a_given_separator(read_text):
    assert read_text("age:pos:tot\n1:2:3\n", separator=":").n == 3
    assert read_text("age\tpos\ttot\n1\t2\t3\n", separator="tab").n == 3
    with pytest.raises(ValueError, match="separator must be one character"):
        read_text("age,pos,tot\n1,2,3\n", separator=",,")


def test_an_empty_cell_between_tabs_shifts_nothing(read_text):
    with pytest.warns(pcs.PmcstatusWarning, match=r"1 with no 'age' \(line 2\)"):
        assert read_text("age\tpos\ttot\tx\n\t2\t3\t4\n4\t5\t6\t7\n").n == 6


def test_a_small_file_that_would_fill_the_memory_is_refused(read_text):
    header = "age,pos,tot," + ",".join(map(str, range(1000)))
    with pytest.raises(ValueError, match="lines times columns must be at most"):
        read_text(header + "\n" * 1_000_000 + "1,2,3")


@pytest.mark.parametrize("separator", [" ", "\t", ";", ","])
def test_row_names_as_r_writes_them(read_text, separator):
    text = '"age" "pos" "tot"\n"7" 1.5 2 3\n"2" 4.5 5 6\n'.replace(" ", separator)
    data = read_text(text)
    assert (data.time.tolist(), data.n, list(data.covariates)) == ([1.5, 4.5], 9, [])


@pytest.mark.parametrize("names", [("1", "2"), ('"Ann"', '"Bob"')])
def test_row_names_that_may_be_a_column_get_a_warning(read_text, names):
    text = "age pos tot\n{} 1.5 2 3\n{} 4.5 5 6\n".format(*names)
    with pytest.warns(pcs.PmcstatusWarning, match="left out as a row name"):
        assert read_text(text).time.tolist() == [1.5, 4.5]


@pytest.mark.parametrize(
    "text",
    [
        "age,pos,tot\n1,2,3,4\n2,5,6,7\n",
        "age pos tot\n2 2 3 4\n5 5 6 7\n",
        '"age","pos","tot"\n"1","2","3","4"\n"2","5","6","7"\n',
    ],
)
def test_a_short_header_is_not_taken_for_row_names(read_text, text):
    with pytest.raises(ValueError, match="3 names above 4 fields"):
        read_text(text)
