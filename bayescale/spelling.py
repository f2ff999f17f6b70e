"""Symbols written out in letters, for a terminal whose encoding lacks them, as Windows' cp1252 does."""

import codecs
import sys
import unicodedata

SPELL = "bayescale.spell"  #: the name of the error handler, for `errors=`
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


def _spell_unencodable(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object
    return "".join(_word(text[k], text[k + 1 : k + 2]) for k in range(error.start, error.end)), error.end


codecs.register_error(SPELL, _spell_unencodable)


def spelled(text: str) -> str:
    """`text` as standard output can take it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL).decode(encoding)


def one_line(text: str) -> str:
    """A user's text, with a space for each line break or control character."""
    return "".join(char if char.isprintable() else " " for char in text)
