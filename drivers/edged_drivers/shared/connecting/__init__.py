"""Getting through to a device or a server: credentials, permissions, and the waits between attempts."""
