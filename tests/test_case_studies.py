"""A rerun of a case study gives its committed outputs, and its prose quotes them."""

import re
import runpy
from decimal import Decimal
from pathlib import Path

import nbformat
import pytest
import xarray as xr

import pmcstatus as pcs

FOLDER = Path(__file__).parents[1] / "case_studies"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
OFFLINE = {"02_menarche", "03_mice", "05_paper_simulation"}

NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
# The labels of rows, in tables that hold both schools.
FREQUENTIST = re.compile(r"\b(SMLE|MSLE|mle|regress|direct|constant|farrington|piecewise)\b")
BAYESIAN = re.compile(r"\b(spline|posterior)\b")

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def count_figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def printed(cell):
    shown = [output.get("data", {"text/plain": output.get("text")}) for output in cell.outputs]
    return "\n".join(each["text/plain"] for each in shown if "image/png" not in each)


def numbers(text):
    return [Decimal(number.replace(",", "")) for number in NUMBER.findall(text)]


def last_digit(number):
    return Decimal(1).scaleb(number.as_tuple().exponent)


def monte_carlo_error(number, cell):
    """Allow 15%, but 3 to 10 in the last digit, unless the cell says how noisy it is."""
    if "relative_tolerance" in cell.metadata:
        share = Decimal(cell.metadata["relative_tolerance"])
        return max(3 * last_digit(number), share * abs(number))
    return min(max(3 * last_digit(number), abs(number) * Decimal("0.15")), 10 * last_digit(number))


def changed_lines(stored, fresh):
    """Compare two runs of a cell: exactly, but for a posterior's rows in one tagged "posterior"."""
    # One warning may speak of both schools, in a clause for each.
    old, new = (re.findall(r"[^\n;]+", printed(cell)) for cell in (stored, fresh))
    if len(old) != len(new):
        return [(printed(stored), printed(fresh))]
    sampled = "posterior" in stored.metadata.get("tags", [])
    # In a ranking, near ties may swap, and every row is measured from the best.
    ranking = sampled and "elpd_diff" in printed(stored)
    if ranking:
        old, new = (sorted(lines, key=lambda line: line.split()[0]) for lines in (old, new))
    changed, exact = [], not sampled
    for before, after in zip(old, new, strict=True):
        has_label = not before[0].isspace() or FREQUENTIST.search(before) or BAYESIAN.search(before)
        if sampled and not ranking and has_label:
            exact = bool(FREQUENTIST.search(before))
        same_words = NUMBER.sub("#", before).split() == NUMBER.sub("#", after).split()
        if not same_words or any(
            abs(x - y) > (0 if exact else monte_carlo_error(x, stored))
            for x, y in zip(numbers(before), numbers(after), strict=True)
        ):
            changed.append((before, after))
    return changed


def unfounded_numbers(notebook):
    """Find the numbers in the prose that the code cells on either side neither print nor hold.

    The answer may draw on the whole notebook. A cell's metadata lists under "not_printed" those
    that come from a picture, a publication or arithmetic.
    """
    cells, unfounded = notebook.cells, []
    prose = [i for i, cell in enumerate(cells) if cell.cell_type == "markdown"]
    for before, i, after in zip([0, *prose], prose, [*prose[1:], len(cells)], strict=False):
        near = cells if i == 0 or "## Answer" in cells[i].source else cells[before:after]
        known = numbers(
            " ".join(f"{cell.source} {printed(cell)}" for cell in near if cell.cell_type == "code")
        )
        text = re.sub(r"\]\(.*?\)|\$.*?\$|(Table|Figures?|Theorem) \d|95%", "", cells[i].source)
        for match in NUMBER.finditer(text):
            (number,) = numbers(match[0])
            scales = (1, 100) if text.startswith("%", match.end()) else (1,)
            if match[0] not in cells[i].metadata.get("not_printed", []) and not any(
                abs(scale * x - number) <= last_digit(number) / 2 for x in known for scale in scales
            ):
                unfounded.append((i, match[0]))
    return unfounded


def cell_that_prints(text, **metadata):
    output = nbformat.v4.new_output("stream", text=text)
    return nbformat.v4.new_code_cell(outputs=[output], metadata=metadata)


@pytest.mark.parametrize(
    ("old", "new", "tags", "noticed"),
    [
        ("0.273", "0.274", [], True),
        ("0.273", "0.275", ["posterior"], False),
        ("0.273", "0.293", ["posterior"], True),
        ("0.409", "0.410", ["posterior"], True),
        ("1986.7", "1989.0", ["posterior"], True),
        ("spline", "Warning: it diverged\nspline", ["posterior"], True),
    ],
)
def test_a_changed_output_is_noticed(old, new, tags, noticed):
    table = "SMLE   young 0.270\n       old   0.409\nspline young 0.273\n       year  1986.7"
    stored = cell_that_prints(table, tags=tags)
    assert bool(changed_lines(stored, cell_that_prints(table.replace(old, new)))) == noticed


def test_stale_prose_is_noticed():
    prose = nbformat.v4.new_markdown_cell("It is 48%, or 0.5, and not 47% or 48.")
    notebook = nbformat.v4.new_notebook(cells=[cell_that_prints("0.479"), prose])
    assert unfounded_numbers(notebook) == [(1, "47"), (1, "48")]


def test_the_script_saves_what_it_joined(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FOLDER / "xarray_script.py"))
    saved = xr.load_dataset("mice.nc").sel(group="germ-free", time=700)
    assert saved["tumours"] == pytest.approx(20 * saved["cdf"])


@pytest.mark.manual
@each_notebook
def test_the_notebook_runs_and_gives_its_committed_outputs(path, request):
    pytest.importorskip("nbclient")
    if path.stem not in OFFLINE:
        request.getfixturevalue("no_download")
    stored, fresh = read(path), runpy.run_path(str(FOLDER / "refresh.py"))["rerun"](path)
    pairs = zip(code_cells(stored), code_cells(fresh), strict=True)
    assert [line for pair in pairs for line in changed_lines(*pair)] == []
    assert count_figures(fresh) == count_figures(stored) > 0


@each_notebook
def test_the_prose_quotes_the_outputs(path):
    assert unfounded_numbers(read(path)) == []


@each_notebook
def test_the_committed_outputs_are_clean(path):
    notebook = read(path)
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1)), "run it once, from top to bottom"
    for output in outputs(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr", output.text
        shown = output.get("data", {"text/plain": output.get("text")})
        assert set(shown) <= {"text/plain", "text/html", "image/png"}
        assert shown["text/plain"].strip()
        assert not re.search(r"(^|\s)(/\w+/|[A-Z]:\\)|\x1b", shown["text/plain"])
    assert set(notebook.metadata) == {"kernelspec", "language_info"}
    assert path.stat().st_size < 800_000


@each_notebook
def test_only_the_public_interface_is_used(path):
    code = "\n".join(cell.source for cell in code_cells(read(path)))
    imports = re.findall(r"(?m)^ *(?:import|from) (?:pmcstatus|benchmarks).*", code)
    assert imports == ["import pmcstatus as pcs"]
    assert set(re.findall(r"\bpcs\.(\w+)", code)) <= set(pcs.__all__)


@pytest.mark.parametrize(
    ("smle", "spline", "changes"), [(7.78, 7.78, 0), (7.77, 7.79, 1), (7.78, 7.5, 1)]
)
def test_a_warning_allows_monte_carlo_error_in_the_posteriors_clause_alone(smle, spline, changes):
    def cell(smle, spline):
        text = f"Warning: up to {smle} for SMLE; up to {spline} for spline"
        shown = [nbformat.v4.new_output("stream", text=text)]
        return nbformat.v4.new_code_cell(outputs=shown, metadata={"tags": ["posterior"]})

    assert len(changed_lines(cell(7.78, 7.79), cell(smle, spline))) == changes
