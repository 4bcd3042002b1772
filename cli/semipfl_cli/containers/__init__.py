"""What the container images run before `semipfl server` and `semipfl client`."""
