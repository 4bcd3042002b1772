"""Generated gRPC stubs and the tensor codec."""
