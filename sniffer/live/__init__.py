"""Live sources. Nothing in this package can send a byte to the bus.

source       the main process's end: starts the reader and turns its messages into events
reader       the process that only reads and stamps, so that a busy screen cannot delay a timestamp
messages     what passes between the two
autobaud     finds the baud rate, in the reader process, before the capture starts
serial_port  a serial port, opened as quietly as the driver allows
tcp          a transparent serial server
ports        which ports there are, and why one cannot be opened
"""
