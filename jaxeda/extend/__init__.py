"""What you need to write an optimiser of your own, and to check it."""

from jaxeda.core import gaussian
from jaxeda.core.draws import Draws
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.population import Population, linear_size, round_down, round_up, rounded
from jaxeda.core.settings import choice, count, real, setting, switch
from jaxeda.core.stage import Context, Proposal, Stage
from jaxeda.errors import InputError
from jaxeda.extend.checks import ProtocolError, check_optimizer

__all__ = [
    "Context",
    "Draws",
    "InputError",
    "Optimizer",
    "Population",
    "Proposal",
    "ProtocolError",
    "Stage",
    "check_optimizer",
    "choice",
    "count",
    "gaussian",
    "linear_size",
    "real",
    "round_down",
    "round_up",
    "rounded",
    "setting",
    "switch",
]
