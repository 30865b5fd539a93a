"""Loopy BP as Baker et al. state it, in plain numpy: the reference for the tuned kernel.

A message is a whole table over both people's days of first attempt. It shares no code with the
package, and nothing of its reduction to two numbers a contact.
"""

import numpy as np
from reference import Marginals


class PlainBP(Marginals):
    def __init__(self, case, sweeps=300):
        super().__init__(case)
        pairs = {pair for i, j, _, _ in case.contacts for pair in ((i, j), (j, i))}
        self._attempt = {pair: self._first_attempt(*pair) for pair in sorted(pairs)}
        self._priors = [self._prior(person) for person in range(case.people)]
        # [sender, recipient][the sender's first attempt, the recipient's]; the last is "never".
        self._messages = {pair: np.ones((case.days + 1,) * 2) for pair in self._attempt}
        for _ in range(sweeps):
            for pair in self._attempt:
                new = self._message(*pair)
                self._messages[pair] = (self._messages[pair] + new / new.sum()) / 2
        weights = np.array([np.subtract(*self._terms(person)) for person in range(case.people)])
        self.beliefs = weights / weights.sum(axis=1, keepdims=True)
        overlaps = [(m * self._messages[j, i].T).sum() for (i, j), m in self._messages.items()]
        self.evidence = weights.sum(axis=1).prod() / np.sqrt(np.prod(overlaps))

    def _first_attempt(self, source, target):
        """[the source's trajectory, day]"""
        chance = np.zeros((len(self.options), self.case.days + 1))
        for day in range(self.case.days):
            chance[:, day] = self.attempts(target, day).get(source, 0)
        chance[:, -1] = 1
        return chance * np.cumprod(np.insert(1 - chance[:, :-1], 0, 1, axis=1), axis=1)

    def _prior(self, person):
        """[2, trajectory]: own factors and no import before day t, and none on day t either."""
        spared = np.cumprod([1, *(1 - self.case.hazard[person]), 0])
        own = np.array([self.own(person, *x) for x in self.options])
        return own * [spared[self.t], spared[self.t + 1]]

    def _late_enough(self):
        """[2, trajectory, a neighbour's attempt]: not before day t - 1, and not before day t."""
        return np.arange(self.case.days + 1) >= np.array([self.t - 1, self.t])[:, :, None]

    def _terms(self, person, without=None):
        """A trajectory weighs the first (still S before t) less the second (still S on t)."""
        terms = self._priors[person]
        for (sender, recipient), message in self._messages.items():
            if recipient == person and sender != without:
                heard = self._attempt[person, sender] @ message.T
                terms = terms * (heard * self._late_enough()).sum(axis=2)
        return terms

    def _message(self, sender, recipient):
        before, on = self._terms(sender, without=recipient)[:, :, None] * self._late_enough()
        return self._attempt[sender, recipient].T @ (before - on)
