"""Run the code of the manual's pages, and update or check the output and pictures that they show.

``python -m docs.examples [--check] [PAGE ...]`` runs each page's Python blocks in order, in a
temporary folder that holds the manual's data files. A page shows results in three ways:

- A ``text`` block straight after the code holds all that the code prints, with any `UserWarning`.
- A picture straight after the code, or after its ``text`` block, is the figure that the code drew.
- Without a ``text`` block, a comment after ``print()`` is what it prints, and ``...`` in it stands
  for any text. These comments are checked, but never rewritten.

Pixels depend on the version of Matplotlib. So each PNG file also stores its labels and the size of
each curve as text, and that text is checked. Code that draws is skipped without Matplotlib.
"""

import argparse
import contextlib
import importlib.util
import io
import re
import shutil
import sys
import tempfile
import textwrap
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]+)\))?",
    re.S | re.M,
)
NUMBER = re.compile(r"(\d+(?:\.\d*)?(?:e[-+]?\d+)?)")


def same_number(shown, found):
    """Whether two numbers differ by at most 2 in the last digit. Those like counts may not."""
    if shown.isdigit() and found.isdigit() and len(shown) < 3:
        return shown == found
    shown, found = Decimal(shown), Decimal(found)
    last_place = max(shown.as_tuple().exponent, found.as_tuple().exponent)
    return abs(shown - found) <= Decimal(2).scaleb(last_place)


def same_text(shown, found):
    """Whether two outputs differ only in their spacing and last digits."""
    shown, found = (NUMBER.split(" ".join(text.split())) for text in (shown, found))
    return shown[::2] == found[::2] and all(map(same_number, shown[1::2], found[1::2]))


def matches_comments(code, printed):
    comments, lines = re.findall(r"print\(.*\)(?:  # (.*))?$", code, re.M), printed.splitlines()
    patterns = [re.escape(comment or "...").replace(r"\.\.\.", ".*") for comment in comments]
    return len(patterns) == len(lines) and all(map(re.fullmatch, patterns, lines))


def show_warning(message, category, *_):
    if issubclass(category, UserWarning):
        print(textwrap.fill(f"{category.__name__}: {message}", 88))


def run(code, name, namespace):
    """Run one block, and return what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show_warning
        exec(compile(code, name, "exec"), namespace)
    return printed.getvalue()


def describe(figure):
    lines = [figure.get_suptitle()]
    for axes in figure.axes:
        lines.append(f"{axes.get_title()} | {axes.get_xlabel()} | {axes.get_ylabel()}")
        for curve in axes.lines:
            points = np.abs(curve.get_xydata())
            points = points[np.isfinite(points).all(axis=1)]
            if points.size:
                lines.append("{:.2e} {:.2e}".format(*points.mean(axis=0).round(9)))
    return "\n".join(lines)


def picture_is_current(path, update):
    """Compare the open figure with the file. With `update`, write the file first."""
    import matplotlib.pyplot as plt
    from PIL import Image, PngImagePlugin

    assert plt.get_fignums(), f"The code before {path.name} draws nothing."
    figure = plt.gcf()
    description = describe(figure)
    if update:
        drawn, notes = io.BytesIO(), PngImagePlugin.PngInfo()
        figure.savefig(drawn, dpi=80)
        notes.add_text("Description", description)
        # A palette makes the file about a third of the size.
        small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True, pnginfo=notes)
    plt.close("all")
    with Image.open(path) as saved:
        return same_text(saved.info.get("Description", ""), description)


def stale_results(page, update=False):
    """Run a page, and list what it shows wrongly. With `update`, mend what can be mended."""
    text, namespace, stale = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, []
    can_draw = importlib.util.find_spec("matplotlib") is not None
    if can_draw:  # The page must not draw on a figure that other code left open.
        importlib.import_module("matplotlib.pyplot").close("all")

    def refreshed(example):
        code, output, picture = example.group("code", "output", "picture")
        if picture and not can_draw:
            return example[0]
        line = text.count("\n", 0, example.start()) + 1
        where = f"{page.name}:{line}"
        printed = run(code, where, namespace)
        if picture and not picture_is_current(page.parent / picture, update):
            stale.append(f"{where} no longer draws {picture}")
        if output is None:
            is_current = matches_comments(code, printed)
        elif update:
            start, end = (index - example.start() for index in example.span("output"))
            return example[0][:start] + printed + example[0][end:]
        else:
            is_current = same_text(output, printed)
        if not is_current:
            stale.append(f"{where} now prints:\n{printed}")
        return example[0]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for data in DOCS.glob("*.csv"):
            shutil.copy(data, folder)
        new_text = EXAMPLE.sub(refreshed, text)
    if new_text != text:
        page.write_text(new_text, encoding="utf-8")
    return stale


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    parser.add_argument("--check", action="store_true", help="change no file")
    arguments = parser.parse_args()
    if importlib.util.find_spec("matplotlib"):
        importlib.import_module("matplotlib").use("agg")
    stale = []
    for page in arguments.pages:
        stale += stale_results(page.resolve(), update=not arguments.check)
    if stale:
        sys.exit("\n".join([*stale, "`make docs-examples` updates text blocks and pictures."]))


if __name__ == "__main__":
    main()
