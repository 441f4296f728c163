"""A count with its noun."""


def plural(count: int, noun: str, number_format: str = "") -> str:
    return f"{count:{number_format}} {noun}{'s' * (count != 1)}"
