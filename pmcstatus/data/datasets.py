"""Published data sets: three that come with the package, and ten surveys fetched once."""

from pathlib import Path

from pmcstatus.base.checks import check_option
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.published.catalogue import CATALOGUE
from pmcstatus.data.published.download import fetch
from pmcstatus.data.published.loaders import LOADERS, plain_table

__all__ = ["describe", "load", "names", "path"]


def names() -> tuple[str, ...]:
    """Return the names of the data sets. The first three come with the package.

    Returns
    -------
    tuple of str
        What `datasets.load`, `datasets.describe` and `datasets.path` take.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> pcs.datasets.names()[:4]
    ('menarche', 'turbine', 'mice', 'hepatitis_a')
    """
    return tuple(CATALOGUE)


def describe(name: str) -> str:
    """Return what a data set holds and whom to cite for it. Nothing is downloaded.

    Parameters
    ----------
    name : str
        One of `datasets.names`.

    Returns
    -------
    str
        The summary, the citation and, for a downloaded survey, the file's source and licence.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> print(pcs.datasets.describe("turbine"))
    Whether 432 turbine wheels, each inspected once, had cracked.
    Nelson, W. (1982). Applied Life Data Analysis. Wiley. Figures as in the R package survival.
    """
    check_option("name", name, CATALOGUE)
    entry = CATALOGUE[name]
    return "\n".join([entry.summary, entry.citation] + [entry.credit] * bool(entry.sha256))


def load(name: str) -> CurrentStatusData:
    """Load a published data set.

    A survey is taken from the folder that the environment variable ``PMCSTATUS_DATA`` names, if
    it is there. Otherwise it is downloaded once into the user's cache. Its SHA-256 is checked.

    Parameters
    ----------
    name : str
        One of `names`. `describe` gives the citation.

    Returns
    -------
    CurrentStatusData
        With any age groups, design, covariates and survey years.

    Raises
    ------
    ConnectionError
        If a survey is not at hand and cannot be downloaded.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> pcs.datasets.load("menarche")
    <CurrentStatusData: 2,308 positive of 3,918 in 25 rows; age (years) from 9.21 to 17.58>
    """
    file = path(name)
    return LOADERS[name](file) if name in LOADERS else plain_table(file, CATALOGUE[name])


def path(name: str) -> Path:
    """Return the file behind a data set, with all its rows and columns, for `read` or pandas.

    A survey is fetched as in `datasets.load`. For ``herpes``, this is the file of results.

    Parameters
    ----------
    name : str
        One of `datasets.names`.

    Returns
    -------
    pathlib.Path
        In the package, the folder of ``PMCSTATUS_DATA`` or the cache.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> pcs.datasets.path("menarche").read_text().splitlines()[0]
    'age,reached,girls'
    """
    check_option("name", name, CATALOGUE)
    entry = CATALOGUE[name]
    if entry.sha256 is None:
        return Path(__file__).parent / "tables" / entry.file
    return fetch(name, entry)
