"""A MAP's statistics and its queue, and a trace's, worked out apart from the product."""
import numpy as np
from scipy.linalg import schur


class Map:
    def __init__(self, arrivals):
        self.d0, self.d1 = np.array(arrivals["d0"], float), np.array(arrivals["d1"], float)
        self.order = len(self.d0)
        self.d0 -= np.diag((self.d0 + self.d1).sum(1))
        self.sojourn = np.linalg.inv(-self.d0)
        self.embedded = self.sojourn @ self.d1
        balance = np.vstack([(self.embedded - np.eye(self.order)).T, np.ones(self.order)])
        self.after = np.linalg.lstsq(balance, np.eye(self.order + 1)[-1], rcond=None)[0]
        self.mean = (self.after @ self.sojourn).sum()
        self.scv = 2 * (self.after @ self.sojourn @ self.sojourn).sum() / self.mean**2 - 1

    def correlations(self, lags):
        row, products = self.after @ self.sojourn, []
        for _ in range(lags):
            row = row @ self.embedded
            products.append((row @ self.sojourn).sum())
        return (np.array(products) / self.mean**2 - 1) / self.scv

    def queue(self, utilization):
        """R spans the roots of its quadratic equation that lie inside the unit circle."""
        one, rate = np.eye(self.order), 1 / (self.mean * utilization)
        companion = np.block([[0 * one, one], [-self.d1.T / rate, one - self.d0.T / rate]])
        radii = np.sort(abs(np.linalg.eigvals(companion)))
        edge = (radii[self.order - 1] + radii[self.order]) / 2
        basis = schur(companion, sort=lambda re, im: np.hypot(re, im) < edge)[1][:, :self.order]
        r = (basis[self.order:] @ np.linalg.inv(basis[:self.order])).T
        return self.after @ self.sojourn @ r @ np.linalg.solve(np.eye(self.order) - r,
                                                               self.d1.sum(1))


def trace_queue(gaps, utilization, runs=8):
    """By Lindley's recursion: the work that an arrival finds, in mean services."""
    random, service, total = np.random.default_rng(1), gaps.mean() * utilization, 0
    for _ in range(runs):
        walk = np.cumsum(random.exponential(service, len(gaps)) - gaps)
        total += (walk - np.minimum.accumulate(np.minimum(walk, 0))).mean()
    return total / runs / service


def correlations(gaps, lags):
    power = abs(np.fft.rfft(gaps - gaps.mean(), 2 ** int(np.log2(len(gaps) + lags) + 1))) ** 2
    sums = np.fft.irfft(power)
    return sums[1:lags + 1] / sums[0]


def found_by_arrivals(d0, d1, load, levels=400):
    """Solves the balance of a finite queue, level by level from the top."""
    one = np.eye(len(d0))
    shares = np.linalg.lstsq(np.vstack([(d0 + d1).T, np.ones(len(d0))]),
                             np.eye(len(d0) + 1)[-1], rcond=None)[0]
    service = (shares @ d1).sum() / load
    steps = [d1 @ np.linalg.inv(service * one - d0 - d1)]
    for _ in range(levels):
        steps.append(d1 @ np.linalg.inv(service * one - d0 - service * steps[-1]))
    row = np.linalg.svd(d0 + service * steps[-1])[0][:, -1]
    found = []
    for step in reversed(steps):
        found.append((row @ d1).sum())
        row = row @ step
    return np.array(found) / sum(found)
