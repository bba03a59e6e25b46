"""Any text as LaTeX that pdflatex prints as it is, and never runs."""

import itertools
import re
import unicodedata

_SPECIAL = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": "{`}",
}
_SYMBOLS = {
    "\N{SUPERSCRIPT TWO}": "$^2$",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{MIDDLE DOT}": r"$\cdot$",
    "\N{MINUS SIGN}": "$-$",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{RIGHTWARDS ARROW}": r"$\rightarrow$",
    "\N{HORIZONTAL ELLIPSIS}": r"\dots{}",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "{'}",
    "\N{LEFT DOUBLE QUOTATION MARK}": "``",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "''",
    "\N{POUND SIGN}": r"\pounds{}",
    "\N{LATIN SMALL LETTER DOTLESS I}": r"\i{}",
    "ß": r"\ss{}",
    **{
        c: rf"\{name}{{}}"
        for c, name in zip("øØæÆłŁ", ("o", "O", "ae", "AE", "l", "L"), strict=True)
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_GREEK = re.compile(
    "GREEK SMALL LETTER (?!OMICRON|FINAL)([A-Z]+)|GREEK CAPITAL LETTER "
    "(GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA|PHI|PSI|OMEGA)"
)
# The fonts of the package CJKutf8, by the code page whose characters each has.
_EAST_ASIAN_FONTS = {"gb2312": "gbsn", "big5": "bsmi", "shift_jis": "min", "euc_kr": "mj"}
_FIRST_EAST_ASIAN = "\u3000"
_LONGEST_WORD = 12  # Of those that are never broken.
LONGEST_PIECE = 16  # A breakable word may wrap at least this often.

#: Defines what `latex_text` writes for other scripts: the characters if they can be set, and else
#: their code points.
OTHER_SCRIPTS = r"""\ifdefined\hlchar\else\DeclareRobustCommand{\hlchar}[3]{%
  \ifdefined\Umathcode\def\hlshown{#2}\else\def\hlshown{\texttt{[#3]}}%
    \ifdefined\CJK\IfFileExists{c70#1.fd}{%
      \def\hlshown{{\normalfont\begin{CJK}{UTF8}{#1}#2\end{CJK}}}}{}\fi
  \fi\hlshown\allowbreak}\fi
"""


def latex_text(text: str, *, breakable: bool = False) -> str:
    """Return the text for LaTeX, on one line. If `breakable`, a long word may wrap anywhere."""
    words = unicodedata.normalize("NFC", text).split()
    return " ".join(
        _word(word, breakable=breakable and len(word) > _LONGEST_WORD) for word in words
    )


def _word(word: str, *, breakable: bool) -> str:
    written, since_break = [], 0
    for letter, following in itertools.zip_longest(word, word[1:], fillvalue=""):
        written.append(_letter(letter))
        since_break = 0 if letter == "-" else since_break + 1  # TeX breaks at a hyphen anyway.
        if breakable and following and (letter in "_/\\" or since_break == LONGEST_PIECE):
            written.append(r"\allowbreak{}")
            since_break = 0
        elif letter == following == "-":
            written.append("{}")  # Two would become a dash.
    return "".join(written)


def _letter(letter: str) -> str:
    if letter in _SPECIAL or letter in _SYMBOLS:
        return _SPECIAL.get(letter) or _SYMBOLS[letter]
    if letter.isascii() and letter.isprintable():
        return letter
    parts = unicodedata.normalize("NFD", letter)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    if greek := _GREEK.fullmatch(unicodedata.name(letter, "")):
        name = greek[1].lower() if greek[1] else greek[2].capitalize()
        return f"$\\{name.replace('amda', 'ambda')}$"
    shown = letter if letter.isprintable() else ""
    return rf"\hlchar{{{_font_of(letter)}}}{{{shown}}}{{U+{ord(letter):04X}}}"


def _font_of(letter: str) -> str:
    for code_page, font in _EAST_ASIAN_FONTS.items() if letter >= _FIRST_EAST_ASIAN else ():
        if letter.encode(code_page, "ignore"):
            return font
    return "none"


def self_contained(latex: str) -> str:
    """Return LaTeX with the definition that it needs for other scripts, if it has any."""
    return OTHER_SCRIPTS + latex if r"\hlchar" in latex else latex
