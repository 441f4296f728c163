"""Where the command starts."""

import gc


def main() -> None:
    # Records and imports make many objects and few cycles. At the default, collecting is a tenth of the start-up.
    gc.set_threshold(50_000)
    from sniffer.cli import console, rtusniff

    raise SystemExit(console.exit_status_of(rtusniff))


if __name__ == "__main__":
    main()
