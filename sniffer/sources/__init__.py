"""Where events come from. A source can be read and stopped, never written to.

live       a serial port or a serial server
files      saved captures and other tools' logs
simulator  a simulated bus
replay     plays files at their own pace
"""
