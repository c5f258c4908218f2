import pytest

from tailcast import InputError

WESTERN = ["Hermès", "Ørsted", "Mærsk", "Peñoles", "Città", "Ação", "É", "€", "£ cash", "½", "“x”"]
OTHERS = ["₹", "トヨタ自動車", "Газпром", "Łódź", "~ €,£,¥"]


def table(name, rows=1):
    return f"date;{name}\r\n" + "2020-01-13;1\xa0234,5 €\r\n" * rows


@pytest.mark.parametrize("rows", [1, 300])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_lone_name_is_read_exactly(reading, encoding, rows):
    for name in WESTERN if encoding == "cp1252" else WESTERN + OTHERS:
        result = reading(table(name, rows).encode(encoding))
        assert result.prices.to_dict("list") == {name: [1234.5]}
        assert ("encoding" in [found.kind for found in result.findings]) == (encoding == "cp1252")


def test_one_accent_far_down_a_long_file(reading):
    text = "date,ticker,price\n" + "2020-01-13,A,1\n" * 5000 + "2020-01-13,Hermès,2\n"
    for encoding in ("utf-8", "cp1252"):
        assert list(reading(text.encode(encoding)).prices) == ["A", "Hermès"]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1250", "Żywiec"), ("cp1251", "Газпром"), ("utf-16-be", "A"), ("cp1252", "CAFÉ®")],
)
def test_the_key_names_any_other_encoding_and_yields_to_a_mark(reading, encoding, name):
    for written in (encoding, "utf-8-sig", "utf-16"):
        result = reading(table(name).encode(written), encoding=encoding)
        assert result.prices.to_dict("list") == {name: [1234.5]}
        assert not result.findings


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (table("A").encode("cp1252"), {"encoding": "utf-8"}, "line 2: .* is not utf-8"),
        (table("Ťatra").encode("cp1250"), {}, "Unicode or cp1252"),
        (table("A").encode("utf-16-le"), {}, "NUL bytes"),
    ],
)
def test_what_cannot_be_decoded_is_refused_with_the_key(reading, content, keys, message):
    with pytest.raises(InputError, match=rf"{message}.*set data\.encoding"):
        reading(content, **keys)
