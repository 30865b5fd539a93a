"""Who meets whom: the checked `Contacts`, their weights, and the `Network` of flat arrays."""
