"""How a wearer gives labels: for stretches of time, and as answers to questions."""
