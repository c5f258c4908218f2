"""How long work tells its caller how far it has come."""

from collections.abc import Callable
from typing import TypeAlias

Listener: TypeAlias = Callable[[str, float], None]
"""Is told the stage that is under way, and the share of all work that is done."""
