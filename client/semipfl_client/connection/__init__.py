"""Enrolment, the gRPC link to the coordinator, and the loop of rounds."""
