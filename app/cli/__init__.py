"""The `sensorbench` command."""

import json
import logging
import os
import sys
from collections.abc import Sequence

from sensorbench.app.cli.arguments import parse
from sensorbench.core import BenchError, InputError
from sensorbench.core.io.writing import revising

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("sensorbench").setLevel(logging.INFO)
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        with revising():
            reply = args.run(args)
        if args.json and reply.fields is not None:
            print(json.dumps(reply.fields, allow_nan=False), flush=True)
        elif reply.lines:
            encoding = sys.stdout.encoding or "utf-8"
            text = "\n".join(reply.lines).encode(encoding, "replace").decode(encoding)
            print(text, flush=True)
    except BenchError as error:
        return _fail(str(error), EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
    except KeyboardInterrupt:
        return _fail("Cancelled.")
    except BrokenPipeError:
        # Whoever reads the output has seen enough. Keep Python from complaining as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if os.environ.get("SENSORBENCH_DEBUG"):
            raise
        return _fail(f"Unexpected error: {error!r:.300}. Set SENSORBENCH_DEBUG=1 to see where.")
    return _fail(reply.failure) if reply.failure else 0


def _fail(message: str, status: int = EXIT_FAILED) -> int:
    print(f"sensorbench: {message}", file=sys.stderr)
    return status
