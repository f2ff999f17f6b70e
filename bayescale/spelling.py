"""Symbols written out in letters, for a terminal whose encoding lacks them, as Windows' cp1252 does."""

import sys
import unicodedata

_WORDS = {
    "√": "sqrt ",
    "≤": "<=",
    "≥": ">=",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "−": "-",
    "–": "-",
    "—": "-",
    "′": "'",
    "’": "'",
    "°": " deg",
    "²": "^2",
    "¹": "^1",
    "³": "^3",
}
_SUBSCRIPTED = "λ"  # as in λu, which is written lambda_u


def _word(symbol: str, following: str) -> str:
    name = unicodedata.name(symbol, "")
    if name.startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")):
        word = name.split()[3].lower().replace("lamda", "lambda")
        joint = ("_" if symbol in _SUBSCRIPTED else " ") if following.isalpha() else ""
        return (word.title() if "CAPITAL" in name else word) + joint
    plain = unicodedata.normalize("NFKD", symbol).encode("ascii", "ignore").decode()
    return _WORDS.get(symbol) or plain or symbol.encode("ascii", "backslashreplace").decode()


def spell_unencodable(error: UnicodeError) -> tuple[str, int]:
    """An error handler for `codecs`."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object
    return "".join(_word(text[k], text[k + 1 : k + 2]) for k in range(error.start, error.end)), error.end


def spelled(text: str) -> str:
    """`text` as standard output can take it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    pieces = []
    while True:
        try:
            text.encode(encoding)
        except UnicodeEncodeError as error:
            words, end = spell_unencodable(error)
            pieces += [text[: error.start], words]
            text = text[end:]
        else:
            return "".join([*pieces, text])
