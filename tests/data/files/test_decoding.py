import pytest


def table(*towns):
    return "age,pos,tot,town\n" + "".join(f"1,2,3,{town}\n" for town in towns)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "towns", [["Liège", "São Paulo", "Ålesund", "Gießen", "Jyväskylä"], ["é"], ["ÅÄÖ"] * 9, ["€"]]
)
def test_western_text_needs_no_keyword(read_text, encoding, towns):
    assert read_text(table(*towns).encode(encoding)).covariates["town"].tolist() == towns


@pytest.mark.parametrize("name", ["Âge", "µg/l", "età"])
def test_signs_in_a_short_file_do_not_hide_utf8(read_text, name):
    data = read_text(f"{name};pos;tot\n≤1;2;3\n≥2;2;3\n", time=name, max_time=9)
    assert (data.time_name, data.bounds.tolist()) == (name, [[0, 2], [2, 9]])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1250", "věk"), ("cp1251", "Возраст"), ("cp932", "年齢"), ("utf-16-le", "age")],
)
def test_another_encoding_is_asked_for(read_text, encoding, name):
    content = f"{name},pos,tot\n1,2,3\n".encode(encoding)
    with pytest.raises(ValueError, match="encoding="):
        read_text(content, time=name)
    assert read_text(content, time=name, encoding=encoding).time_name == name


def test_errors_name_the_keyword(read_text):
    damaged = table("Liège", "Zürich").encode() + b"1,2,3,\xe9\n"
    with pytest.raises(ValueError, match=r"utf-8, but line 4 is not.*encoding="):
        read_text(damaged, encoding="utf-8")
    with pytest.raises(ValueError, match="read as cp1252; if that is wrong, give encoding="):
        read_text("age,pos,tot\n5\N{EN DASH}9,2,3\n".encode("mac-roman"))
    with pytest.raises(ValueError, match=r"UTF-8, UTF-16 or Windows-1252.*encoding="):
        read_text(table("Šťáhlavy").encode("cp1250"))
    with pytest.raises(ValueError, match="encoding must name an encoding"):
        read_text(table("a"), encoding="ansi-ish")
