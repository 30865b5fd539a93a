"""Files in and out: readers of tables, the model file, and writers."""
