"""Information criteria."""

from dataclasses import dataclass
from math import lgamma, log

INFORMATION_CRITERIA = ("aic", "bic", "ebic")


@dataclass(frozen=True)
class Criteria:
    """What a model's size costs, for a sample size `n` and a graph of so many nodes."""

    n: float
    nodes: int

    def price(self, name: str, penalised: float, unpenalised: float = 0.0) -> float:
        """What the criterion adds to 2 · nll, for so many parameters of each kind."""
        if name == "aic":
            return 2 * (penalised + unpenalised)
        bic = (penalised + unpenalised) * log(max(self.n, 1.0))
        if name == "bic":
            return bic
        # log C(N, q) falls again past N/2, which would favour saturated models: it is held.
        size = min(penalised, self.nodes // 2)
        return bic + 2 * (lgamma(self.nodes + 1) - lgamma(size + 1) - lgamma(self.nodes - size + 1))
