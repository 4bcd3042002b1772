"""The method interface, messages, the task, settings and errors: what everything may import."""
