"""Verify the verifier: run the collection through the checks, and print its table.

python examples/faults/table.py           print it
python examples/faults/table.py --write   put it into README.md, beside this file
"""

import sys
from collections import Counter
from pathlib import Path

from collection import ENTRIES

import heatbench as hb

PAGE = Path(__file__).with_name("README.md")
START, END = "<!-- fault table -->\n", "<!-- end of fault table -->\n"


def table():
    plugin = Path(__file__).with_name("collection.py")
    results = hb.verify(plugins=[plugin])
    faulty = ["| Fault | Checks that fail | Term named | Right term |", "|---|---|---|---|"]
    correct = [
        "| Correct solver | pass | noted | fail, inconclusive or error |",
        "|---|---|---|---|",
    ]
    caught = named = 0
    for method, description, blame in ENTRIES:
        rows = results[results.method == method.name]
        counts = Counter(rows.status)
        if blame is None:
            alarms = counts["fail"] + counts["inconclusive"] + counts["error"]
            correct.append(f"| {description} | {counts['pass']} | {counts['noted']} | {alarms} |")
            continue
        checks = sorted(set(rows.check[rows.status == "fail"]))
        terms = sorted(set(rows.term.dropna()) - {""})
        caught, named = caught + bool(checks), named + (terms == [blame])
        verdict = "yes" if terms == [blame] else "no"
        faulty.append(f"| {description} | {', '.join(checks)} | {', '.join(terms)} | {verdict} |")
    total = (
        f"Of {len(faulty) - 2} faulty solvers, {caught} fail, {named} with the right term named."
    )
    return "\n".join([total, "", *faulty, "", *correct, ""])


if __name__ == "__main__":
    text = table()
    if "--write" in sys.argv:
        page = PAGE.read_text(encoding="utf-8")
        page = page[: page.index(START) + len(START)] + text + page[page.index(END) :]
        PAGE.write_text(page, encoding="utf-8")
    print(text)
