"""The gRPC port that devices call."""
