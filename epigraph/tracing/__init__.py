"""Daily ranking (`Tracker` and the rankers), and the test-and-isolate loop that tries them out."""
