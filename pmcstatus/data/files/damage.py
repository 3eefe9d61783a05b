"""One clear error for the many ways in which a library fails on a damaged file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


def damaged(kind: str, reason: str) -> ValueError:
    """Return the error for a file that is cut short or damaged."""
    return ValueError(
        f"the file must be a sound {kind}, got one that does not open ({reason}); if it was cut "
        "short, copy or download it again, and otherwise save the table as CSV"
    )


@contextmanager
def opening(kind: str, passing: type[Exception] | tuple[()] = ()) -> Iterator[None]:
    """Turn a library's failure into that error, and quieten its notes for programmers.

    Errors of the class `passing` are left to the caller.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            yield
    except passing:
        raise
    except BaseException as error:
        # A panic in a Rust library is no Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise damaged(kind, " ".join(str(error).split())[:100] or type(error).__name__) from None
