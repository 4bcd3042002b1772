"""A whole fleet on one machine: a real coordinator and real client processes."""
