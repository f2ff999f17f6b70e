"""Our symbols as HTML and as LaTeX. All other text is escaped, and a user's own is never searched for symbols."""

import re
import unicodedata
from typing import NamedTuple

from markupsafe import Markup, escape

_GREEK = {"alpha": "α", "beta": "β", "gamma": "γ", "kappa": "κ", "lambda": "λ", "mu": "μ", "xi": "ξ", "rho": "ρ"}
_GREEK |= {"sigma": "σ", "tau": "τ", "Sigma": "Σ", "phi": "φ", "Omega": "Ω", "Delta": "Δ"}
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}"}
_LATEX |= {"<": "$<$", ">": "$>$", "|": r"\textbar{}", "±": r"$\pm$", "×": r"$\times$", "·": r"$\cdot$", "−": "$-$"}
_LATEX |= {"¹": "$^1$", "²": "$^2$", "³": "$^3$", "√": r"$\surd$", "≤": r"$\le$", "≥": r"$\ge$", "°": r"$^\circ$"}
_LATEX |= {"–": "--", "—": "---", "’": "'", "…": r"\ldots{}", "µ": r"$\mu$"}
_LATEX |= {letter: f"$\\{name}$" for name, letter in _GREEK.items()}
_LATIN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßœłšžčćřńőű"  # what pdfLaTeX sets with no package


class _Symbol(NamedTuple):
    base: str
    below: str = ""
    above: str = ""

    def html(self) -> str:
        below = f"<sub>{self.below}</sub>" if self.below else ""
        above = f"<sup>{self.above}</sup>" if self.above else ""
        return f"{f'<i>{self.base}</i>' if self.base else ''}{below}{above}"

    def latex(self) -> str:
        base = next((f"\\{name}" for name, letter in _GREEK.items() if letter == self.base), self.base)
        below = rf"\mathrm{{{self.below}}}" if len(self.below) > 1 else self.below
        return f"${base}{f'_{{{below}}}' if below else ''}{f'^{{{self.above}}}' if self.above else ''}$"


_WORDS = {
    **{word: _Symbol("λ", end) for end in "luw" for word in (f"lambda_{end}", f"λ{end}")},
    **{name: _Symbol(_GREEK[name]) for name in ("alpha", "beta", "kappa", "mu", "rho", "tau")},
    **{f"H_{side}": _Symbol("H", side) for side in ("within", "between")},
    **{letter: _Symbol(letter) for letter in "HW"},
    "gamma_ref": _Symbol("γ", "ref"),
    "j_min": _Symbol("J", "min"),
    "S¹": _Symbol("S", above="1"),
    "S²": _Symbol("S", above="2"),
    "R²": _Symbol("R", above="2"),
    "S^q": _Symbol("S", above="q"),
    "s^2H": _Symbol("s", above="2H"),
}
_SYMBOLS = _WORDS | {"^2H": _Symbol("", above="2H")}
_WORD = rf"(?<![\w=-])(?:{'|'.join(map(re.escape, _WORDS))})(?![\w(-])|\^2H"
_NUMBER = r"(?<![\w.)-])-?\d+(?:\.\d+)?e[-+]\d+\b|(?<![\w.)-])-(?=\d)"
_CODE = r"`bayescale [a-z]+`|(?<!\S)--[a-z][a-z-]*"
_PIECES = re.compile(f"({_CODE}|{_WORD}|{_NUMBER})")


def _latex_letter(char: str) -> str:
    if char in _LATEX:
        return _LATEX[char]
    if char.isascii() or not char.isprintable() or char.lower() in _LATIN:
        return char if char.isprintable() else " "
    bare = unicodedata.normalize("NFKD", char).encode("ascii", "ignore").decode()
    return latex_text(bare) or f"{{[}}U+{ord(char):04X}]"


def latex_text(text: str) -> str:
    """With no symbols. A letter that pdfLaTeX would stop at loses its accent, or is given by its number."""
    return "".join(map(_latex_letter, text)).replace("$$", "${}$")


def _power_of_ten(number: str) -> tuple[str, int]:
    digits, exponent = number.split("e")
    return digits, int(exponent)


def _html_piece(piece: str) -> str:
    if piece in _SYMBOLS:
        return _SYMBOLS[piece].html()
    if piece.startswith(("`", "--")):
        return f"<code>{piece.strip('`')}</code>"
    return ("-" if piece == "-" else "{}×10<sup>{}</sup>".format(*_power_of_ten(piece))).replace("-", "−")


def _latex_piece(piece: str) -> str:
    if piece in _SYMBOLS:
        return _SYMBOLS[piece].latex()
    if piece.startswith(("`", "--")):
        return rf"\texttt{{{piece.strip('`').replace('--', '-{}-')}}}"
    return "$-$" if piece == "-" else r"${}\times10^{{{}}}$".format(*_power_of_ten(piece))


def html(text: str) -> Markup:
    pieces = _PIECES.split(text)
    return Markup("".join(_html_piece(piece) if k % 2 else escape(piece) for k, piece in enumerate(pieces)))


def latex(text: str) -> str:
    pieces = _PIECES.split(text)
    joined = "".join(_latex_piece(piece) if k % 2 else latex_text(piece) for k, piece in enumerate(pieces))
    return joined.replace("$$", "${}$")
