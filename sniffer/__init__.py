"""The bus: live sources, file formats, framing, pairing, the screen and the command line.

The command line is the stable interface. These modules are internal and may change.
"""

__version__ = "0.1.0"
