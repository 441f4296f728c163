"""What bytes mean: the Modbus functions and the device profiles.

Nothing here imports `sniffer` or reads a clock. These modules are internal and may change.
"""
