"""What back ends share: the `Beliefs` that they return, sums over epidemics, and threads."""
