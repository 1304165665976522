"""Reading the tables that `heatbench solve` prints."""

import re


def rows(result, title):
    """The cells of one table as text, by the first of each row. The header is under ""."""
    block = next(part for part in result.stdout.split("\n\n") if part.startswith(title))
    header, *lines = (re.split(r"\s{2,}", line.strip()) for line in block.splitlines()[1:])
    return {"": header} | {name: cells for name, *cells in lines}


def printed(result, title):
    """The numbers of one table, without a last column of errors."""
    table = rows(result, title)
    count = -1 if table.pop("")[-1] == "error" else None
    return {name: list(map(number, cells[:count])) for name, cells in table.items()}


def number(cell):
    return float(cell.lstrip("±").replace("unknown", "nan"))
