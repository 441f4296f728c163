"""The Modbus protocol itself, with no knowledge of any device."""
