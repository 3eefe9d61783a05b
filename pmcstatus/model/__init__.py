"""The model that both engines share, written once over NumPy or PyTensor. Start at `stages.py`."""
