"""Where the command starts."""

import gc
import os
from contextlib import suppress


def main() -> None:
    # Records and imports make many objects and few cycles. At the default, collecting is a tenth of the start-up.
    gc.set_threshold(50_000)
    # numpy's linear algebra is never used, and its threads would spin on every core as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with suppress(KeyboardInterrupt):  # while the modules load, which takes seconds on a small computer
        from sniffer.cli import console, rtusniff, streams

        streams.prepare()
        raise SystemExit(console.exit_status_of(rtusniff))


if __name__ == "__main__":
    main()
