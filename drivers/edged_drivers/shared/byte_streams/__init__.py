"""A device on a serial port or a socket: the link, the thread that owns it, and the timing of its replies."""
