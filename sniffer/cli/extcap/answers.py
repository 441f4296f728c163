"""What Wireshark is told when it asks for interfaces and settings. Nothing here opens a port."""

from sniffer import __version__
from sniffer.model.line import Line
from sniffer.model.safe_text import printable
from sniffer.sources.files.packets.exported_pdu import LINK_TYPE

BUS, DEMO = "rtusniff", "rtusniff-demo"
NO_PORT = "none"
NO_FILTER = "rtusniff takes no capture filter; clear it, and use a display filter such as mbrtu.unit_id == 5"
_LINE_FORMATS = ("8N1", "8E1", "8O1", "8N2", "8E2", "8O2")
_PORT, _ADDRESS, _BAUD, _LINE, _DEVICES = range(5)


def interfaces() -> list[str]:
    return [
        _sentence("extcap", version=__version__),
        _sentence("interface", value=BUS, display="Modbus RTU bus"),
        _sentence("interface", value=DEMO, display="Modbus RTU demo, simulated"),
    ]


def link_types() -> list[str]:
    return [_sentence("dlt", number=LINK_TYPE, name="WIRESHARK_UPPER_PDU", display="Modbus RTU")]


def settings(interface: str) -> list[str]:
    if interface == DEMO:
        return []
    return [
        _setting(_PORT, "port", "Serial port", "Start first, and connect A and B after", "selector", reload="true"),
        *ports(),
        _setting(_ADDRESS, "address", "Or another port", "A port that is not in the list, or tcp://HOST:PORT"),
        _setting(_BAUD, "baud", "Baud rate", "A number, or auto to find it by listening", default=Line().baud),
        _setting(_LINE, "line", "Line format", "Data bits, parity and stop bits", "selector"),
        *(_choice(_LINE, name, name, is_default=name == Line().format) for name in _LINE_FORMATS),
        _setting(_DEVICES, "devices", "Devices", "UNIT=PROFILE, such as 1=pego-easysteam-r18, 2=pego-vt-wellness"),
    ]


def ports() -> list[str]:
    """No port is the default: opening one can pulse its driver, so the user must have chosen it."""
    from sniffer.sources.live.ports import available

    found = [_choice(_PORT, port.name, f"{port.name} {port.chip or port.description or ''}") for port in available()]
    return [_choice(_PORT, NO_PORT, "(choose one)" if found else "(none was found)", is_default=True), *found]


def _setting(number: int, name: str, title: str, tip: str, kind: str = "string", **more: object) -> str:
    return _sentence("arg", number=number, call=f"--{name}", display=title, tooltip=tip, type=kind, **more)


def _choice(setting: int, value: str, title: str, *, is_default: bool = False) -> str:
    return _sentence("value", arg=setting, value=value, display=title.strip(), default=str(is_default).lower())


def _sentence(kind: str, /, **fields: object) -> str:
    # An adapter names itself, and the syntax has no escape for braces.
    texts = {name: printable(str(value)).replace("{", "(").replace("}", ")") for name, value in fields.items()}
    return f"{kind} " + "".join(f"{{{name}={text}}}" for name, text in texts.items())
