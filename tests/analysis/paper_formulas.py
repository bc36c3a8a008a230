"""The paper's statistics in plain Python, from raw reports. It shares no code with the analysis."""

import itertools
import math

from hushtally_shared.seeds import word


class Formulas:
    """`reports` are pairs (seed, signal). Cells are tuples of the labels of the `kept` features."""

    def __init__(self, sizes, epsilon, reports, kept=None):
        kept = kept or range(len(sizes))
        self.reports, self.n = reports, len(reports)
        self.shape = [sizes[j] for j in kept]
        self.cells = list(itertools.product(*map(range, self.shape)))
        self.cell_of = [tuple(x[j] for j in kept) for x in itertools.product(*map(range, sizes))]
        self.types_per_cell = len(self.cell_of) // len(self.cells)
        self.eta = (math.exp(epsilon) - 1) / (2 * (math.exp(epsilon) + 1))
        self.rho = 1 / (len(self.cell_of) - 1 + math.exp(epsilon))
        self.gamma = (math.exp(epsilon) - 1) * self.rho

    def theta(self):
        """The mean of (g − ½)/η, where g is the row of a user's matrix for the signal sent."""
        theta = dict.fromkeys(self.cells, 0.0)
        for (seed, signal), (x, cell) in itertools.product(self.reports, enumerate(self.cell_of)):
            likelier = word(seed, x // 64) >> (x % 64) & 1
            g = 0.5 + self.eta if signal == likelier else 0.5 - self.eta
            theta[cell] += (g - 0.5) / self.eta / self.n
        return theta

    def shares(self):
        return {cell: value / (2 * self.eta) for cell, value in self.theta().items()}

    def theta_bar(self):
        shares = self.shares()
        return {
            cell: math.prod(_marginal(shares, j, label) for j, label in enumerate(cell))
            for cell in self.cells
        }

    def counts(self):
        sent = [self.cell_of[signal] for _, signal in self.reports]
        return {cell: sent.count(cell) for cell in self.cells}

    def phi(self, share):
        return self.types_per_cell * self.rho + self.gamma * share

    def tv(self, p=None):
        other = p or self.theta_bar().values()
        return sum(abs(a - b) for a, b in zip(self.shares().values(), other, strict=True)) / 2

    def chi2(self, p):
        return self.n * sum(
            (theta - 2 * self.eta * share) ** 2 / (self.types_per_cell - 4 * self.eta**2 * share**2)
            for theta, share in zip(self.theta().values(), p, strict=True)
        )

    def q(self):
        shares, bar, floor = self.shares(), self.theta_bar(), 0.01 / len(self.cells)
        return self.n * sum((shares[c] - bar[c]) ** 2 / max(bar[c], floor) for c in self.cells)

    def valiant(self, p):
        cells = list(zip(self.counts().values(), map(self.phi, p), strict=True))
        del cells[p.index(max(p))]
        return sum(((count - self.n * q) ** 2 - count) / q ** (2 / 3) for count, q in cells)

    def large_labels(self, alpha):
        """For each feature, the learnt share z of each of its large labels."""
        counts, learnt = self.counts(), []
        for j, size in enumerate(self.shape):
            tau, noise = alpha / (10 * len(self.shape) * size), (1 - self.gamma) / size
            seen = {label: _marginal(counts, j, label) for label in range(size)}
            learnt.append(
                {
                    label: ((1 + count) / (size + self.n) - noise) / self.gamma
                    for label, count in seen.items()
                    if count / self.n > noise + self.gamma * tau
                }
            )
        return learnt

    def adk(self, alpha):
        counts, learnt, total = self.counts(), self.large_labels(alpha), 0
        for cell in itertools.product(*learnt):
            mean = self.n * self.phi(math.prod(z[x] for z, x in zip(learnt, cell, strict=True)))
            total += ((counts[cell] - mean) ** 2 - counts[cell]) / mean
        return total

    def statistic(self, method, p, alpha):
        """`p` is None for a test of independence."""
        if method == "adk":
            return self.adk(alpha)
        return self.q() if method == "q" else getattr(self, method)(p)


def _marginal(values, feature, label):
    return sum(value for cell, value in values.items() if cell[feature] == label)
