"""Run a page's Python. `python -m docs.examples PAGE...` renews its outputs and pictures.

An `output` fence straight after a block shows what the block prints and warns. A picture straight
after either is the block's last figure. The blocks of a page share their variables.
"""

import contextlib
import inspect
import io
import re
import shutil
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from pmcstatus.base.alerts import PmcstatusWarning

EXAMPLE = re.compile(
    r"^(?P<indent> *)```python\n(?P<code>.*?)^(?P=indent)```$"
    r"(?:\n\n```output\n(?P<output>.*?)^```$)?"
    r"(?:\n\n!\[[^\]]*\]\((?P<picture>[^)]+)\))?",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e-?\d+)?")
PICTURE_WIDTH, PICTURE_COLOURS = 1000, 128  # keeps a picture near 30 kB


def last_digit(number: str) -> float:
    return 10.0 ** -len(number.partition(".")[2])


def is_borne_out(comment: str, printed: str) -> bool:
    """Say whether each number in a comment, up to any colon, was printed, to its last digit."""
    found = [float(number) for number in NUMBER.findall(re.sub(r"(?<=\d),(?=\d{3})", "", printed))]
    quoted = NUMBER.findall(re.sub(r"(?<=\d),(?=\d{3})", "", comment.partition(": ")[0]))
    return all(
        any(abs(x - float(number)) <= 0.501 * last_digit(number) for x in found)
        for number in quoted
    )


def is_shown(shown: str, printed: str, *, sampled: bool) -> bool:
    """Compare outputs, spacing apart. After sampling, a last decimal may round the other way."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    return all(
        abs(float(old) - float(new)) <= (1.001 * last_digit(old) if sampled and "." in old else 0)
        for old, new in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    )


def run(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Run each block, in a folder with the page's CSV files. Yield it with what it printed."""
    text = page.read_text(encoding="utf-8")
    printed: list[str] = []

    def checked_print(*values: object) -> None:
        line = text.splitlines()[inspect.currentframe().f_back.f_lineno - 1]
        comment, words = line.partition("  # ")[2], " ".join(map(str, values))
        assert is_borne_out(comment, words), f"the page says {comment!r}, but it prints {words}"
        printed.extend(words.splitlines())

    def show_warning(message: Warning, category: type[Warning], *_: object) -> None:
        if issubclass(category, PmcstatusWarning):
            printed.extend(textwrap.wrap(f"Warning: {message}", 90, subsequent_indent="  "))

    namespace = {"__name__": "__main__", "print": checked_print}
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for table in page.parent.glob("*.csv"):
            shutil.copy(table, folder)
        for example in EXAMPLE.finditer(text):
            # Blank lines first, so that a traceback gives the line in the page.
            code = "\n" * text.count("\n", 0, example.start("code"))
            code += re.sub(f"(?m)^{example['indent']}", "", example["code"])
            with warnings.catch_warnings():
                if example["output"] is None:
                    warnings.simplefilter("error", PmcstatusWarning)
                else:
                    warnings.simplefilter("always", PmcstatusWarning)
                    warnings.showwarning = show_warning
                exec(compile(code, str(page), "exec"), namespace)
            assert plt.get_fignums() or not example["picture"], "a picture's block draws nothing"
            yield example, "".join(f"{line.rstrip()}\n" for line in printed)
            printed.clear()
            plt.close("all")


def check(page: Path) -> None:
    sampled = False
    with contextlib.closing(run(page)) as examples:
        for example, printed in examples:
            sampled |= "sample(" in example["code"]
            shown = example["output"]
            assert shown is None or is_shown(shown, printed, sampled=sampled), (
                f"the page shows\n{shown}but it prints\n{printed}"
            )


def save_picture(path: Path) -> None:
    figure, full = plt.gcf(), io.BytesIO()
    figure.savefig(full, dpi=min(100, PICTURE_WIDTH / figure.get_figwidth()), bbox_inches="tight")
    path.parent.mkdir(exist_ok=True)
    picture = Image.open(full).convert("RGB")
    picture.quantize(PICTURE_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def refresh(page: Path) -> None:
    text, outputs = page.read_text(encoding="utf-8"), []
    for example, printed in run(page):
        if example["output"] is not None:
            outputs.append((example.span("output"), printed))
        if example["picture"]:
            save_picture(page.parent / example["picture"])
    for (start, end), printed in reversed(outputs):
        text = text[:start] + printed + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or sys.exit(__doc__):
        refresh(Path(name).resolve())
