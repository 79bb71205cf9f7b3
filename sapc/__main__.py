"""The entry point of the `sapc` command."""

import gc
import os
import sys


def main() -> None:
    # Start-up makes many objects and no garbage; collecting less often saves a fifth of a check.
    gc.set_threshold(200_000)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    from sapc.cli.app import app

    try:
        app(prog_name="sapc")
    except Exception as error:
        if os.environ.get("SAPC_DEBUG"):
            raise
        sys.exit(
            f"internal error: {type(error).__name__}: {error}\n"
            "  This is a fault in sapc. Please report it; set SAPC_DEBUG=1 to see where it arose."
        )
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
