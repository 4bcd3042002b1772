"""Live sensors that the client reads by itself: serial ports, MQTT topics and Linux IIO."""
