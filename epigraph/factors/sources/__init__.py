"""Evidence on who infected whom: the `SourceObservation` protocol, and its built-ins."""
