"""Continuing long lines of Fortran, in the one form that fixed and free source both accept."""

import re

BREAK = "\ue000"  # private use, so that no program holds it
_WIDTH = 72
_CONTINUED = "     &"
# Never inside a token, since the padding before the & would split it in free source.
_BETWEEN_TOKENS = re.compile(r"^|$|(?<= )|(?<=\()(?!/)|(?<=\))(?![ ,])|(?<=[*/])(?![*/=)])")
_BEFORE_COMMENT = re.compile(r"""(?:[^!'"]+|'[^']*'|"[^"]*"|['"])*""")
# A preprocessor line, or a comment of fixed source; `c = 1` and `call` are free source.
_NOT_A_STATEMENT = re.compile(r"\s*#|\*|[cC](?:[-*]|\s+[^\s=(])")


def mark_breaks(expression: str) -> str:
    return _BETWEEN_TOKENS.sub(BREAK, expression)


def fold_lines(text: str) -> str:
    """Remove the marks that `to_code` left, continuing at them each line that is too long."""
    if BREAK not in text:
        return text
    lines, continued = [], False
    for line in text.split("\n"):
        end = match.end() if (match := _BEFORE_COMMENT.match(line)) else 0
        code = line[:end].rstrip()
        if BREAK in code and (continued or not _NOT_A_STATEMENT.match(line)):
            newline = "\r\n" if line.endswith("\r") else "\n"
            line = newline.join(_fold(code)) + line[len(code) :]
        lines.append(line.replace(BREAK, ""))
        if code:
            continued = code.endswith("&")
    return "\n".join(lines)


def _fold(code: str) -> list[str]:
    if _fits(code.replace(BREAK, "")):
        return [code]
    line, *pieces = code.removesuffix("&").rstrip().split(BREAK)
    lines = []
    for piece in filter(None, pieces):
        if line.strip(" \t&") and not _fits(line + piece):  # a lone & is not a legal line
            lines.append(line.ljust(_WIDTH) + "&")
            line = _CONTINUED
        line += piece
    return [*lines, line.ljust(_WIDTH) + "&" if code.endswith("&") else line]


def _fits(line: str) -> bool:
    return len(line.expandtabs(len(_CONTINUED))) <= _WIDTH  # a tab leads to column 7
