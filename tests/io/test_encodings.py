import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import table

import bayescale as bs
from bayescale.io.files.text import decode

NAMES = ["k", "Porosität (%)", "K (µm²)", "T °C", "BLODØKS", "Densité", "Año", "Röt – Salz", "€/m³", "Þykkt"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@settings(max_examples=60)
@given(name=st.sampled_from(NAMES), rows=st.integers(1, 300), separator=st.sampled_from(",;\t"))
def test_the_usual_encodings_need_no_option(encoding, name, rows, separator):
    text = table(rows, rows).rename(columns={"Phi": name}).to_csv(sep=separator, index=False, lineterminator="\n")
    assert decode(text.encode(encoding), "t.csv") == text


def test_another_encoding_is_named(write, cli):
    path = write("t.csv", table(0).rename(columns={"Phi": "Пористость"}).to_csv(index=False).encode("cp1251"))
    assert cli("describe", path, "--value", 2, "--encoding", "cp1251", "--json")["name"] == "Пористость"
    for encoding, message in (("utf-8", "is not in utf-8"), ("klingon", "Unknown encoding"), ("hex", "Unknown")):
        with pytest.raises(bs.InputError, match=message):
            bs.read(path, 2, encoding=encoding)
