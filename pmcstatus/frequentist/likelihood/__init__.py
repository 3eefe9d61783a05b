"""The engine that maximises a model's likelihood: its errors, its limits and its checks."""
