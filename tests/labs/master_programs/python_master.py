"""Carries out requests with a real library: LIBRARY PORT BAUD TIMEOUT_S RETRIES.

For pymodbus, a PORT that is a number is a TCP port on this computer.

Each line of input is [unit, function, address, count or values]. Each line of output is 1 if a reply was accepted.
The library's debug log goes to standard error.
"""

import asyncio
import ctypes
import json
import logging
import os
import sys

library, port, baud, timeout, retries = sys.argv[1:]
baud, timeout, retries = int(baud), float(timeout), int(retries)
results = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)  # two of the libraries log to standard output


def libmodbus():
    lib = ctypes.CDLL("libmodbus.so.5", use_errno=True)
    lib.modbus_new_rtu.restype = ctypes.c_void_p
    context = ctypes.c_void_p(lib.modbus_new_rtu(port.encode(), baud, ord("N"), 8, 1))
    lib.modbus_set_response_timeout(context, int(timeout), round(timeout % 1 * 1e6))
    lib.modbus_set_debug(context, 1)
    assert lib.modbus_connect(context) == 0
    names = {1: "read_bits", 2: "read_input_bits", 3: "read_registers", 4: "read_input_registers"}
    names |= {5: "write_bit", 6: "write_register", 16: "write_registers"}

    def ask(unit, function, address, number):
        lib.modbus_set_slave(context, unit)
        words = (ctypes.c_uint16 * 256)(*(number if function == 16 else ()))
        rest = (number,) if function in (5, 6) else (len(number) if function == 16 else number, words)
        return getattr(lib, f"modbus_{names[function]}")(context, address, *rest) >= 0

    return ask


def pymodbus():
    from pymodbus import ModbusException
    from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusSerialClient, ModbusTcpClient

    logging.basicConfig(level=logging.DEBUG, format="%(asctime)s %(levelname)s [%(name)s] %(message)s")
    is_async = library.endswith("async")
    finish = asyncio.new_event_loop().run_until_complete if is_async else lambda result: result
    kinds, options = (ModbusSerialClient, AsyncModbusSerialClient), {"port": port, "baudrate": baud}
    if port.isdigit():
        kinds, options = (ModbusTcpClient, AsyncModbusTcpClient), {"host": "127.0.0.1", "port": int(port)}

    async def make_client():  # the async one needs a running loop
        return kinds[is_async](**options, timeout=timeout, retries=retries)

    client = finish(make_client()) if is_async else asyncio.run(make_client())
    assert finish(client.connect())
    names = {1: "read_coils", 2: "read_discrete_inputs", 3: "read_holding_registers", 4: "read_input_registers"}
    names |= {5: "write_coil", 6: "write_register", 16: "write_registers"}

    def ask(unit, function, address, number):
        call = getattr(client, names[function])
        try:
            if function <= 4:
                finish(call(address, count=number, device_id=unit))
            else:
                finish(call(address, number, device_id=unit, no_response_expected=not unit))
        except ModbusException:
            return False
        return True

    return ask


def minimalmodbus():
    import minimalmodbus

    device = minimalmodbus.Instrument(port, 1, debug=True)
    device.serial.baudrate, device.serial.timeout = baud, timeout

    def ask(unit, function, address, number):
        device.address = unit
        call = {
            1: lambda: device.read_bits(address, number, 1),
            2: lambda: device.read_bits(address, number, 2),
            5: lambda: device.write_bit(address, int(bool(number))),
            6: lambda: device.write_register(address, number, functioncode=6),
            16: lambda: device.write_registers(address, number),
        }.get(function, lambda: device.read_registers(address, number, function))
        for _ in range(1 + retries):
            try:
                call()
            except minimalmodbus.SlaveReportedException:
                pass
            except minimalmodbus.ModbusException:
                continue
            return True
        return False

    return ask


ask = {"libmodbus": libmodbus, "minimalmodbus": minimalmodbus}.get(library, pymodbus)()
print("ready", file=results, flush=True)
for line in sys.stdin:
    print(int(ask(*json.loads(line))), file=results, flush=True)
