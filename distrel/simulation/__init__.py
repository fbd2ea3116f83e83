"""Run the model at given points: a Python function or an external command."""
