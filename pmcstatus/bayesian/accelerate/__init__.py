"""All that leans on the internals of PyTensor or nutpie, which may move in any release.

Import it only inside a ``try`` that falls back on PyMC's public interface.
"""

from pmcstatus.bayesian.accelerate.batches import batched
from pmcstatus.bayesian.accelerate.quick_nuts import QuickNuts

__all__ = ["QuickNuts", "batched"]
