"""Networks in NumPy, the torch base of the deep methods, and ONNX graphs."""
