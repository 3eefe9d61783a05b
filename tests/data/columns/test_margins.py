import pytest

import pmcstatus as pcs

HEADER, BODY = "site,age,pos,tot\n", "a,1,2,3\na,4,5,6\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY + ",All ages,7,9\n", "line 4 .* totals line"),
        (",TOTAL:,7,9\n" + BODY, "line 2 .* totals line"),
        (BODY + "Total,,7,9\n", "totals line"),
        (BODY + "Total,5,7,9\n", "totals line"),
        ("a,1,2,3\na,Subtotal,2,3\nb,4,5,6\nb,Subtotal,5,6\n", "totals line, and 1 more"),
        (BODY + "\nSource: a survey\n* provisional,,,\n", "line 5 .* notes, and 1 more"),
        (",years,n,n\n" + BODY, "line 2 .* units"),
    ],
)
def test_margins_are_left_out_with_a_warning(read_exact, text, message):
    with pytest.warns(pcs.PmcstatusWarning, match=message):
        data = read_exact(HEADER + text)
    assert (data.time.tolist(), data.n) == ([1, 4], 9)


def test_a_group_that_may_repeat_the_others_is_reported(read_text):
    with pytest.warns(pcs.PmcstatusWarning, match="label 'Total'.*count twice"):
        read_text(HEADER + "a,1,1,3\nb,1,1,3\nTotal,1,2,6\na,4,1,3\nb,4,1,3\nTotal,4,2,6\n")


def test_a_heading_among_the_rows_is_refused(read_text):
    with pytest.raises(ValueError, match="'Women' on line 3"):
        read_text("age,pos,tot\n1,2,3\nWomen\n4,5,6\n")


@pytest.mark.parametrize(("last", "message", "n"), [(19, "left out", 39), (25, "if those", 84)])
def test_a_group_that_adds_up_the_others_counts_once(read_text, last, message, n):
    rows = f"f,2.5,1,10\nm,2.5,2,10\nAll,2.5,3,20\nf,7.5,4,9\nm,7.5,5,10\nAll,7.5,9,{last}\n"
    with pytest.warns(pcs.PmcstatusWarning, match=f"label 'All'.*{message}"):
        assert read_text("sex,age,pos,tot\n" + rows).n == n
