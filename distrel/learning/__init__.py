"""The surrogate of a system, learning functions, batch selection and stopping rules."""
