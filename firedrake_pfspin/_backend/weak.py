"""References back to an owner that do not keep it alive.

Python frees a cycle only in its rare full collections, and a solver's matrices would wait for that.
"""

from collections.abc import Callable
from typing import Any, TypeVar
from weakref import proxy

T = TypeVar("T")


def weakly(method: Callable[..., T]) -> Callable[..., T]:
    bound: Any = method
    function, owner = bound.__func__, proxy(bound.__self__)
    return lambda *arguments: function(owner, *arguments)
