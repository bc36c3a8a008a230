"""The statistics of Sheffet's "Locally Private Hypothesis Testing", for a batch of tallies."""

import numpy as np

from hushtally_server.analysis.cell_layout import CellLayout, product
from hushtally_server.analysis.schemes.symmetric import SupportScheme
from hushtally_server.analysis.tally import Floats, Integers

# Q divides by a product of noisy marginals, which may be zero or negative. Each denominator is
# raised to at least this fraction of the average cell.
Q_FLOOR = 0.01


class PaperStatistics:
    """Where a cell holds k types, θ and the counts are summed over them, and ρ becomes kρ."""

    def __init__(self, scheme: SupportScheme, layout: CellLayout, reports: int) -> None:
        self.scheme, self.layout, self.reports = scheme, layout, reports

    def _shares(self, counts: Integers) -> Floats:
        """θ/2η."""
        return self.layout.sum(self.scheme.unbiased(counts / self.reports))

    def _signal_shares(self, shares: Floats) -> Floats:
        """φ(p) = ρ + γp."""
        return self.layout.types_per_cell * self.scheme.miss + self.scheme.gain * shares

    def _excess(self, counts: Integers, signal_shares: Floats) -> Floats:
        """(N − nq)² − N."""
        observed = self.layout.sum(counts.astype(np.float64))
        return (observed - self.reports * signal_shares) ** 2 - observed

    def tv_identity(self, counts: Integers, null: Floats) -> Floats:
        """d_TV(θ/2η, p)."""
        distance: Floats = np.abs(self._shares(counts) - null).sum(axis=-1) / 2
        return distance

    def tv_independence(self, counts: Integers) -> Floats:
        """d_TV(θ/2η, θ̄), where θ̄ is the product of the marginals of θ/2η."""
        return self.tv_identity(counts, product(self.layout.marginals(self._shares(counts))))

    def chi2(self, counts: Integers, null: Floats) -> Floats:
        """P(θ) = n Σ (θ − 2ηp)²/(1 − 4η²p²)."""
        variances = self.layout.types_per_cell / (2 * self.scheme.gain) ** 2 - null**2
        total: Floats = self.reports * ((self._shares(counts) - null) ** 2 / variances).sum(axis=-1)
        return total

    def q(self, counts: Integers) -> Floats:
        """Q(θ) = n Σ (θ/2η − θ̄)²/θ̄."""
        shares = self._shares(counts)
        fitted = product(self.layout.marginals(shares))
        terms = (shares - fitted) ** 2 / np.maximum(fitted, Q_FLOOR / self.layout.cells)
        total: Floats = self.reports * terms.sum(axis=-1)
        return total

    def valiant(self, counts: Integers, null: Floats) -> Floats:
        """Σ ((N − nq)² − N)/q^(2/3), with q = φ(p), over all cells but the heaviest."""
        expected = self._signal_shares(null)
        terms = self._excess(counts, expected) / expected ** (2 / 3)
        total: Floats = np.delete(terms, expected.argmax(), axis=-1).sum(axis=-1)
        return total

    def adk(self, counts: Integers, distance: float) -> Floats:
        """Σ ((N − nq)² − N)/(nq), with q = φ(z̄), over the cells whose labels are all large.

        The marginals z are learnt with the full n and all the labels. Renormalized without the
        small ones, as the paper has it, the signals would no longer follow φ with the same γ.
        """
        gain, features = self.scheme.gain, len(self.layout.shape)
        factors, large = [], []
        for marginal in self.layout.marginals(self.layout.sum(counts.astype(np.float64))):
            labels = marginal.shape[-1]
            noise = (1 - gain) / labels
            is_large = marginal / self.reports > noise + gain * distance / (10 * features * labels)
            add_one = (1 + marginal) / (labels + self.reports)
            factors.append(np.where(is_large, (add_one - noise) / gain, 0))
            large.append(is_large.astype(np.float64))
        expected = self._signal_shares(product(factors))
        terms = product(large) * self._excess(counts, expected) / (self.reports * expected)
        total: Floats = terms.sum(axis=-1)
        return total
